"""Open a report in Chromium, as a reader would at a desk or on a phone."""

import io
import shutil
from contextlib import contextmanager
from functools import cache

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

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


@cache
def _window(browser, screen):
    """A window is slow to open, so the pages of one screen are its tabs."""
    return browser.new_context(**SCREENS[screen])


@contextmanager
def opened(browser, file, screen="desk", view=""):
    """Yield a page, which must raise no error, ask for nothing, and keep to the screen's width."""
    errors, requests = [], []
    files = {
        x.as_uri() for x in (file, *file.parent.glob("*/report.html"))
    }  # A study links to these.
    with _window(browser, screen).new_page() as page:
        page.set_default_timeout(30_000)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"{file.as_uri()}#{view}" if view else file.as_uri())
        wait_until_drawn(page)
        yield page
        width = page.evaluate("document.documentElement.scrollWidth")
    assert errors == []
    assert {url.partition("#")[0] for url in requests if not url.startswith("data:")} <= files
    assert width <= SCREENS[screen]["viewport"]["width"]


def wait_until_drawn(page):
    page.locator("body[data-ready]").wait_for()


def is_in_sight(page, selector):
    """Whether all of an element is on the screen, with no scrolling."""
    box = page.locator(selector).bounding_box()
    return box["y"] >= 0 and box["y"] + box["height"] <= page.viewport_size["height"] + 1


def assert_accessible(page):
    """Axe finds no fault, no text is under 12 px as it is drawn, and nothing scrolls sideways."""
    page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
    found = Axe().run(page).response["violations"]
    assert [(x["id"], x["impact"], x["nodes"][0]["html"]) for x in found] == []
    least, too_wide = page.evaluate(
        """() => {
          const shown = [...document.querySelectorAll("body *")].filter(x => x.checkVisibility());
          const size = (x, part) => parseFloat(getComputedStyle(x, part).fontSize);
          const sizes = shown.filter(x => x.textContent.trim()).flatMap(
            x => [size(x) * (x.getScreenCTM?.().a ?? 1), size(x, "::before")]);
          const scrolls = x => ["auto", "scroll"].includes(getComputedStyle(x).overflowX);
          const wide = shown.filter(x => scrolls(x) && x.scrollWidth > x.clientWidth + 1);
          return [Math.min(...sizes), wide.map(x => x.id || x.tagName)];
        }"""
    )
    assert least >= 12 and too_wide == []


def printed(page):
    """The text of each sheet of A4 that the page prints to."""
    sheets = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    return [" ".join(sheet.extract_text().split()) for sheet in sheets]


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
