"""Open a report in Chromium, as a reader would at a desk or on a phone."""

import shutil
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

SCREENS = {
    "desk": {"viewport": {"width": 1280, "height": 900}},
    "phone": {"viewport": {"width": 360, "height": 780}, "has_touch": True, "is_mobile": True},
}
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]

on_each_screen = pytest.mark.parametrize("screen", SCREENS)


@contextmanager
def chromium():
    names = "chromium", "chromium-browser", "google-chrome"
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_OFFLINE)


@contextmanager
def opened(browser, file, screen="desk"):
    """Yield a page, which must raise no error, ask for nothing, and keep to the screen's width."""
    errors, requests = [], []
    with browser.new_context(**SCREENS[screen]) as context:
        page = context.new_page()
        page.set_default_timeout(15_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        page.locator("#waiting").wait_for(state="hidden")
        yield page
        width = page.evaluate("document.documentElement.scrollWidth")
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert width <= SCREENS[screen]["viewport"]["width"]


def downloaded(page, button, **options):
    with page.expect_download() as started:
        page.locator(button).press("Enter")
    return pd.read_csv(started.value.path(), **options)


def table_in(page, selector):
    """A table's cells, as the reader sees them."""
    head, *rows = page.locator(f"{selector} tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    )
    return pd.DataFrame(rows, columns=head)


def assert_fits_paper(page):
    """On A4, within its margins, no control shows and nothing is cut off."""
    size = page.viewport_size
    page.set_viewport_size({"width": 672, "height": 1000})
    page.emulate_media(media="print")
    assert page.locator("select:visible, input:visible, button:not(.link):visible").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 672
    page.emulate_media(media="screen")
    page.set_viewport_size(size)
