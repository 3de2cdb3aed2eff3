"""The report of a fit, in a real browser. All data are simulated."""

import io
from dataclasses import replace
from functools import cache

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_rgb

import mmodels_pymc as mm
from mmodels_pymc.data.axes import long_table
from mmodels_pymc.plots.style import per_people
from mmodels_pymc.report.page import digits_for, json_lists, rounded
from mmodels_pymc.results.estimates.cells import latest_periods
from mmodels_pymc.store.writing import write_csv
from tests.conftest import ROOT, make_squares, make_table
from tests.support.browser import assert_fits_paper, downloaded, on_each_screen, opened, table_in
from tests.support.simulated_answers import fitted, with_cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CODES = ["001", "002", "-3", "+4a", "005", "006"]
NAMES = ("Ávila", "</script><b>", '=1+1,"x"', "<img src=x onerror=alert(1)>", "@home", "La Vila")
OUTCOMES = {"theft": "theft", "arson": "</svg><b>"}


def saved(name):
    return mm.load(ROOT / "tests" / "saved" / f"{name}.nc")


@cache
def hostile():
    """Two rows of three squares. The second lacks a count, and the third has a suppressed one."""
    table = make_table(CODES).replace({"outcome": OUTCOMES}).astype({"observed": object})
    table.loc[[6, 12], "observed"] = [None, "1400-1500"]
    table.loc[18:23, "expected"] /= 2
    table.loc[table["time"] == 2003, "expected"] *= 1.3
    fit = fitted(mm.Model("iid", "rw1", "none"), table, make_squares(CODES), draws=100)
    names = tuple(NAMES[CODES.index(code)] for code in fit.data.areas)
    return replace(fit, data=replace(fit.data, names=names))


def large():
    """A thousand squares, in 25 rows."""
    table = pd.DataFrame({"area": [f"A{n:03}" for n in range(1000)], "expected": 20.0})
    table["x"] = np.sin(table.index)
    boxes = [shapely.box(n % 40, n // 40, n % 40 + 1, n // 40 + 1) for n in table.index]
    squares = geopandas.GeoDataFrame({"code": table["area"]}, geometry=boxes, crs=3857)
    return fitted(mm.Model("none", covariates="x"), with_cases(table, table["x"]), squares, 20)


KINDS = {
    "format 1, with a cell that has no estimate": "format_1",
    "future periods, and missing and suppressed counts": "format_2",
    "one area with ages": "format_2_ages",
    "one period of a binomial": "format_2_one_period",
    "under-reported": "format_2_terms",
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    hostile().report(path := tmp_path_factory.mktemp("report") / "report.html")
    return path


def find(page, text):
    page.fill("#search", text)
    page.press("#search", "Enter")


def assert_as_shown(texts, values):
    """Each number is right to its last digit."""
    for text, value in zip(texts, values, strict=True):
        step = 10.0 ** -len(text.partition(".")[2])
        assert abs(float(text.replace(",", "")) - value) <= 0.50001 * step, (text, value)


def box(page):
    return np.array(page.get_attribute("#risk-map", "viewBox").split(), dtype=float)


@pytest.mark.slow_except("one period of a binomial")
@pytest.mark.parametrize("kind", KINDS)
def test_an_area_has_the_numbers_of_the_fit(kind, browser, tmp_path):
    """In the last scene, at the narrower width. Only format 1 has polygons."""
    fit, is_recorded = saved(KINDS[kind]), kind == "under-reported"
    data, risks = fit.data, fit.risks(recorded=is_recorded)
    fit.report(tmp_path / "report.html")
    if data.has_area and not is_recorded:
        is_latest = long_table(data, {"t": np.indices(data.shape)[1]})["t"].isin(
            latest_periods(data)
        )
        risks["rank"] = fit.ranks()["median"].round().where(is_latest)
    with opened(browser, tmp_path / "report.html", "phone") as page:
        page.locator("#scene").select_option(index=len(data.ages) + is_recorded, force=True)
        if data.ages:
            risks = risks[risks["age"] == data.ages[-1]]
            risks[["mean", "median", "lower", "upper"]] *= per_people(data.reference[-1])
        if data.has_area:
            find(page, area := data.areas[min(4, len(data.areas) - 1)])
            risks = risks[risks["area"] == area]
        if len(data.periods) > 1:
            page.select_option("#outcome", index=1)
            risks = risks[risks["outcome"] == data.outcomes[1]]
        shown, file = table_in(page, "#history"), downloaded(page, "#download-area")
        points = page.locator("#chart circle:visible").count()
        assert_fits_paper(page)
    known = risks["mean"].notna().to_numpy()
    assert points == known.sum() * (len(data.periods) > 1)
    assert (shown["Estimate"] != "–").tolist() == known.tolist()
    centre = "mean" if "mean" in file else "median"
    assert_as_shown(shown["Estimate"][known], risks[centre][known])
    for side, name in enumerate(("lower", "upper")):
        assert_as_shown(shown["Interval"][known].str.split(" to ").str[side], risks[name][known])
    for name in (centre, "lower", "upper", "expected"):
        np.testing.assert_allclose(file[name], risks[name], rtol=5e-4)
    np.testing.assert_allclose(file["p_exceed"], risks["p_exceed"], atol=5e-5)
    np.testing.assert_equal(*(pd.to_numeric(x["observed"], "coerce").values for x in (file, risks)))
    if "rank" in risks:
        np.testing.assert_array_equal(file["rank"], risks["rank"])
    assert ("Trials" in shown) == data.has_trials
    assert ("2007 (forecast)" in shown.to_numpy()) == kind.startswith("future")


def test_a_reader_explores_by_keyboard_alone(browser, report):
    fit = hostile()
    with opened(browser, report) as page:
        page.keyboard.press("Tab")
        page.keyboard.type("VILA")
        assert page.locator("#matches li").all_inner_texts() == ["Ávila (001)", "La Vila (006)"]
        for key in ("ArrowDown", "Enter"):
            page.keyboard.press(key)
        assert page.inner_text("#area-name") == "La Vila (006)"
        rank = fit.ranks().query("area == '006' and time == 2003").iloc[0]
        wanted = "Rank in 2003: {median:.0f} of 6 ({lower:.0f} to {upper:.0f})".format(**rank)
        assert wanted in page.inner_text("#area-now")
        assert set(table_in(page, "#neighbours")["Area"]) == {NAMES[n] for n in (1, 2, 4)}
        page.locator("#neighbours button", has_text="@home").press("Enter")
        assert page.inner_text("#area-name:focus") == "@home (005)"

        whole = box(page)
        for key in ["+", "+", *["ArrowLeft", "ArrowDown"] * 20, "Enter"]:
            page.press("#risk .frame", key)
        assert box(page)[2] == pytest.approx(whole[2] / 4)
        assert page.inner_text("#area-name") == "Ávila (001)"
        page.keyboard.press("0")
        assert (box(page) == whole).all()
        find(page, "nowhere")
        assert page.inner_text("#more") == "No area matches."


def test_a_mouse_points_zooms_drags_and_chooses(browser, report):
    fit = hostile()
    with opened(browser, report) as page:
        area, fills = page.locator("#risk-map path").nth(fit.data.areas.index("005")), {}
        for period in ("2003", "2001"):
            page.select_option("#period", period)
            fills[period] = to_rgb(area.get_attribute("fill"))
        assert fills["2003"][0] < min(fills["2003"][2], fills["2001"][0])  # A low risk is blue.
        (area := page.locator("#risk-map path").nth(fit.data.areas.index("-3"))).hover()
        assert page.inner_text("#tip").splitlines()[:2] == [NAMES[2], "Observed: 1400 to 1500"]
        whole, before = box(page), page.get_attribute("#risk-map", "viewBox")
        page.keyboard.down("Control")
        page.mouse.wheel(0, -100)
        page.keyboard.up("Control")
        page.locator(f"#risk-map:not([viewBox='{before}'])").wait_for()
        zoomed, frame = box(page), page.locator("#risk .frame").bounding_box()
        page.mouse.down()
        page.mouse.move(frame["x"] + frame["width"], frame["y"] + frame["height"], steps=3)
        page.mouse.up()
        assert zoomed[2] < whole[2] and box(page)[0] < zoomed[0] and page.is_hidden("#area")
        page.click("#zoom-whole")
        area.click()
        assert page.inner_text("#area-name") == f"{NAMES[2]} (-3)"


def test_fingers_tap_pinch_and_drag(browser, report):
    fit = hostile()
    with opened(browser, report, "phone") as page:
        page.select_option("#layer", "exceedance")
        assert page.is_hidden("#risk")
        page.locator("#exceedance-map path").nth(fit.data.areas.index("005")).tap()
        assert page.inner_text("#area-name") == "@home (005)"
        whole, frame = box(page), page.locator("#exceedance .frame").bounding_box()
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


@on_each_screen
def test_labels_stay_text_on_the_page_and_in_downloads(screen, browser, report):
    fit = hostile()
    with opened(browser, report, screen) as page:
        for name in NAMES:
            find(page, name)
            assert page.inner_text("#area-name").startswith(name)
        assert page.locator("b, img").count() == 0 and page.locator("script").count() == 1
        assert "2002" in page.locator("#chart text").all_text_contents()
        for figure in page.locator(".picture").all():
            assert figure.locator("text").count() > 3
        assert OUTCOMES["arson"] in page.locator(".picture text").all_text_contents()
        areas = downloaded(page, "#download-areas", dtype=str)
        trends = downloaded(page, "[data-file=trends]")
    write_csv(pd.DataFrame({"area": fit.data.areas, "name": fit.data.names}), file := io.StringIO())
    guarded = pd.read_csv(io.StringIO(file.getvalue()), dtype=str)
    pd.testing.assert_frame_equal(areas[["area", "name"]], guarded)
    assert "'@home" in set(areas["name"])
    pd.testing.assert_frame_equal(trends, fit.temporal())


def test_a_listed_area_leads_to_its_details_and_paper_has_every_list(browser, report):
    with opened(browser, report) as page:
        page.select_option("#period", "2001")
        page.locator("[data-outcome='1'] button").first.click()
        assert page.inner_text("#area-name") == f"{NAMES[3]} (+4a)"
        assert page.inner_text("#area-now").startswith(f"{hostile().data.outcomes[1]}, 2003.")
        assert_fits_paper(page)
        closed = page.locator("details:not([open])")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert closed.count() == 0
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert closed.count() > 0


@pytest.mark.slow
def test_a_large_map_goes_to_the_area_that_is_found(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("mmodels_pymc.report.page._LONGEST_CSV", 10_000)
    large().report(tmp_path / "report.html")
    with opened(browser, tmp_path / "report.html") as page:
        whole = box(page)
        find(page, "A492")
        area, mark = page.locator("#risk-map path").nth(492), page.locator("#risk .chosen")
        assert area.bounding_box() == pytest.approx(mark.bounding_box(), abs=12)
        page.locator("#risk-map:not([style*=scale])").wait_for()
        assert box(page)[2] == pytest.approx(whole[2] / 2.5, rel=0.01)
        find(page, "A493")
        page.press("#risk .frame", "Enter")
        assert page.inner_text("#area-name") == "A492"
        assert "too large for the page" in page.locator(".picture").last.inner_text()


def test_rounding_keeps_whole_numbers_and_narrow_intervals():
    values = np.array([0, np.nan, 0.000123456, 0.99996, 1.23449, 123456.7, np.inf])
    assert json_lists(rounded(values)) == [0, None, 0.0001235, 1, 1.234, 123457, None]
    lower, upper = np.array([0.5, 1.00012, np.nan]), np.array([2, 1.00048, np.nan])
    assert digits_for(lower[:1], upper[:1]) == 4
    assert rounded(upper, digits_for(lower, upper))[1] == 1.00048
