"""The report by keyboard, mouse, finger and on paper, in a real browser. All data are simulated."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import mmodels_pymc as mm
from tests.report import kinds
from tests.report.kinds import AWKWARD, HIGH, KINDS, NAME, SAVED
from tests.report.reading import find, options
from tests.support.browser import (
    assert_accessible,
    assert_fits_paper,
    downloaded,
    on_each_screen,
    opened,
    printed,
    table_in,
)
from tests.support.simulated_answers import fitted, with_cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def box(page):
    return np.array(page.get_attribute("#level-map svg", "viewBox").split(), dtype=float)


def shape(page, n):
    return page.locator("#level-map .areas path").nth(n)


@pytest.mark.slow_except("phone-suppressed")
@pytest.mark.parametrize("kind", KINDS | SAVED)
@on_each_screen
def test_a_report_is_accessible_and_fits_its_screen_and_paper(kind, screen, browser, report):
    area = (KINDS | SAVED)[kind]().data.areas[0]
    with opened(browser, report(kind), screen, f"area={area}") as page:
        assert_accessible(page)
        figures = page.locator("figure").all()
        assert figures and all(x.locator(".panels svg").count() for x in figures)
        assert_fits_paper(page)


def test_a_reader_explores_by_keyboard_alone(browser, report):
    def tab_to(selector):
        for _ in range(80):
            page.keyboard.press("Tab")
            if page.evaluate("x => document.activeElement.matches(x)", selector):
                return
        pytest.fail(f"Tab does not reach {selector}")

    with opened(browser, report("plain")) as page:
        shape(page, 0).hover()
        assert page.inner_text(".tip:visible").splitlines()[:2] == [NAME, "Bicycle theft, 2021"]
        tab_to("#period")
        before = page.inner_text(".tip:visible").splitlines()
        page.keyboard.press("ArrowUp")
        after = page.inner_text(".tip:visible").splitlines()
        assert after[1] == "Bicycle theft, 2020" and after[3] != before[3]
        page.keyboard.press("Escape")
        assert page.locator(".tip:visible").count() == 0

        tab_to(".frame")
        whole = box(page)
        for key in ("+", "+", "ArrowLeft"):
            page.keyboard.press(key)
        assert box(page)[2] == pytest.approx(whole[2] / 4)
        page.keyboard.press("0")
        assert (box(page) == whole).all()

        tab_to("#search")
        page.keyboard.type("ASHF")
        assert page.locator("#matches li").all_inner_texts() == ["Ashford (D02)", "Ashfield (D06)"]
        for key in ("ArrowDown", "Enter"):
            page.keyboard.press(key)
        assert page.inner_text("#area-name:focus") == "Ashfield (D06)"
        data = kinds.plain().data
        beside = {data.names[n] for pair in data.neighbours.pairs if 5 in pair for n in pair}
        assert set(table_in(page, "#neighbours")["Area"]) == beside - {"Ashfield"}
        tab_to("#level-lists button")
        page.keyboard.press("Enter")
        assert page.inner_text("#area-name:focus") == f"{NAME} ({HIGH})"
        find(page, "nowhere at all")
        assert page.inner_text("#search-note") == "No area matches."


def test_a_mouse_zooms_drags_and_chooses(browser, report):
    with opened(browser, report("plain")) as page:
        shape(page, 10).hover()
        whole, before = box(page), page.get_attribute("#level-map svg", "viewBox")
        page.keyboard.down("Control")
        page.mouse.wheel(0, -100)
        page.keyboard.up("Control")
        page.locator(f"#level-map svg:first-child:not([viewBox='{before}'])").wait_for()
        zoomed, frame = box(page), page.locator("#level-map .frame").bounding_box()
        page.mouse.down()
        page.mouse.move(frame["x"] + frame["width"], frame["y"] + frame["height"], steps=3)
        page.mouse.up()
        assert zoomed[2] < whole[2] and box(page)[0] < zoomed[0]
        assert page.inner_text("#area-name") == "All areas together"
        page.click("#level-map [aria-label='Show the whole map']")
        shape(page, 0).click()
        assert page.inner_text("#area-name") == f"{NAME} ({HIGH})"
        page.click("#forget")
        assert page.inner_text("#area-name") == "All areas together"


def test_fingers_pinch_drag_and_tap(browser, report):
    with opened(browser, report("plain"), "phone") as page:
        whole, frame = box(page), page.locator("#level-map .frame").bounding_box()
        x, y = frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2
        touch = page.context.new_cdp_session(page)

        def swipe(*steps):
            for n, fingers in enumerate([*steps, []]):
                kind = "touchStart" if n == 0 else "touchMove" if fingers else "touchEnd"
                points = [{"x": x + dx, "y": y + dy} for dx, dy in fingers]
                touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        swipe(*([(-reach, 0), (reach, 0)] for reach in (30, 60, 90)))
        zoomed, scrolled = box(page), page.evaluate("scrollY")
        assert zoomed[2] == pytest.approx(whole[2] / 3, rel=0.02)
        swipe(*([(0, dy)] for dy in (0, 30, 60, 90)))
        assert box(page)[1] - zoomed[1] == pytest.approx(-90 * zoomed[2] / frame["width"], rel=0.05)
        assert page.evaluate("scrollY") == scrolled
        page.tap("#level-map [aria-label='Show the whole map']")
        shape(page, 0).tap()
        page.locator("#area-name", has_text=NAME).wait_for()


@on_each_screen
def test_labels_stay_text_on_the_page_and_in_downloads(screen, browser, report):
    with opened(browser, report("plain"), screen) as page:
        page.select_option("#outcome", options(page, "outcome")[1])
        for name in AWKWARD:
            find(page, name)
            assert page.inner_text("#area-name").startswith(name)
        shape(page, kinds.N_AREAS - 2).dispatch_event("pointermove")
        assert page.text_content("#level-map .tip b") == AWKWARD[2]
        assert page.locator("i, img").count() == 0
        assert "arson <i>" in page.locator(".panel-name").all_text_contents()
        files = [downloaded(page, x) for x in ("#download-map", "[data-file=fitted]")]
    for file in files:
        assert {AWKWARD[0], f"'{AWKWARD[1]}", f"'{AWKWARD[3]}"} <= set(file["name"])


def test_paper_has_every_list_and_every_folded_table(browser, report):
    with opened(browser, report("plain"), view=f"area={HIGH}") as page:
        before = page.inner_text("main")
        text = " ".join(printed(page))
        assert page.inner_text("main") == before
    assert all(text.count(name) >= 2 for name in ("Ashby", "Corwick", "Dunton", "Elmby"))
    for words in ("Its neighbours", "of the residuals", "Statistics in Medicine", "Seed 1"):
        assert words in text


@pytest.mark.slow
def test_a_large_map_goes_to_the_area_that_is_found(browser, tmp_path, monkeypatch):
    """A thousand squares, with too many pairs of periods and too long a table for the page."""
    monkeypatch.setattr("mmodels_pymc.report.charts._MOST_ROWS", 1000)
    monkeypatch.setattr("mmodels_pymc.report.layers._MOST_CHANGES", 1000)
    codes = [f"A{n:03}" for n in range(1000)]
    table = pd.MultiIndex.from_product([codes, range(2001, 2005)], names=["area", "time"])
    table = table.to_frame(index=False).assign(expected=20.0, x=np.sin(np.arange(4000)))
    boxes = [shapely.box(n % 40, n // 40, n % 40 + 1, n // 40 + 1) for n in range(1000)]
    squares = geopandas.GeoDataFrame({"code": codes}, geometry=boxes, crs=3857)
    model = mm.Model("none", "none", "none", covariates="x")
    fitted(model, with_cases(table, table["x"]), squares, 20).report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        whole = box(page)
        find(page, "A492")
        page.locator("#level-map svg:first-child:not([style*=scale])").wait_for()
        mark = page.locator("#level-map .chosen").bounding_box()
        assert shape(page, 492).bounding_box() == pytest.approx(mark, abs=12)
        assert box(page)[2] < whole[2] / 1.5
        assert options(page, "from") == ["2001", "2002", "2003"]
        page.select_option("#to", "2003")
        assert options(page, "from") == ["2001"]
        assert "too large for the page" in page.inner_text("#checks")
