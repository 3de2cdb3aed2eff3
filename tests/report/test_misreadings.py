"""Right numbers that a reader could take for something else. All data are simulated."""

from functools import cache

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.report import gaps, wording
from tests.report import kinds
from tests.report.kinds import HIGH, NAME
from tests.report.reading import choose, colours, find, listed
from tests.support.browser import downloaded, opened
from tests.support.new_fits import grid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EMPTY, LATE, SLIGHT = "D02", "D03", ["D04", "D05", "D06"]


@cache
def with_an_empty_area():
    """All rise by 5% a year. One area is 80% above the rest, and three are 8% above.

    One area has no count at all, one lacks its first, and the last year is held out.
    """
    table, _, t = grid(area=kinds.polygons()["code"], time=kinds.YEARS)
    levels = table["area"].map({HIGH: 1.8} | dict.fromkeys(SLIGHT, 1.08)).fillna(1)
    counts = np.random.default_rng(4).poisson(500 * levels * 1.05**t)
    is_missing = (table["area"] == EMPTY) | ((table["area"] == LATE) & (t == 0))
    table = table.assign(expected=500.0, observed=np.where(is_missing, np.nan, counts))
    data = mm.read_data(table, kinds.polygons(), names="town").hold_out({"time": 2021})
    model = mm.Model("iid", "rw1", "II", effects="independent")
    return model.fit(data, method="laplace", seed=1, chains=2, draws=250, progress=False)


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    with_an_empty_area().report(path := tmp_path_factory.mktemp("gappy") / "report.html")
    return path


def test_a_prediction_is_not_told_as_what_happened(browser, gappy):
    with opened(browser, gappy, "desk", "estimate=Risk") as page:
        assert page.inner_text("#change-finding") == (
            "From 2016 to 2020, the risk very probably rose in all 30 areas. "
            "For 2 areas without data, that is only a prediction."
        )
        assert set(downloaded(page, "#download-change").dropna(subset="data")["area"]) == {
            EMPTY,
            LATE,
        }
        find(page, EMPTY)
        assert page.inner_text("#area-verdict").startswith("Only a prediction: in 2020,")
        find(page, LATE)
        assert page.inner_text("#area-verdict").startswith("In 2020,")
        assert page.inner_text("#area-change dd").startswith("Only a prediction: from 2016")
        assert "The count of 2016 is missing." in page.inner_text("#area-change")
        find(page, HIGH)
        assert "prediction" not in page.inner_text("#panel")
        choose(page, period=2021)
        for sentence in ("#finding", "#area-verdict", "#change-finding"):
            assert page.inner_text(sentence).startswith("Only a prediction:")
            assert "2021 (held out)" in page.inner_text(sentence)


def test_a_missing_count_among_held_out_ones_is_not_yet_to_come():
    assert gaps.notes(with_an_empty_area()) == [
        "7 of the 180 counts (4%) are missing.",
        "29 of the 180 counts (16%) are held out, to compare with a forecast.",
    ]


def test_the_excess_is_explained_to_a_reader(browser, gappy):
    with opened(browser, gappy) as page:
        trust = page.inner_text(".trust:visible")
        assert "leaves out the places and times that lack data" in trust and "cell" not in trust
        assert "with where" in page.inner_text("#checked")
        find(page, HIGH)
        assert "also follow the number of people" in page.inner_text("#area-doubts")


def test_a_slight_difference_has_not_the_colour_of_a_great_one(browser, gappy):
    with opened(browser, gappy, "desk", "estimate=Risk") as page:
        above = listed(page, "#level-lists").query("list == 'above'").index
        colour = dict(zip(kinds.polygons()["code"], colours(page, "#level-map"), strict=True))
    assert above[0] == HIGH and (slight := above.intersection(SLIGHT)).size
    assert colour[HIGH] not in [colour[area] for area in slight]


def test_a_record_comes_with_what_explains_its_distance_from_the_standing(browser, report):
    data = kinds.plain().data
    with opened(browser, report("plain"), "desk", f"area={HIGH}") as page:
        totals = (f"{x[:, -1, 0].sum():,.0f}" for x in (data.observed, data.expected))
        said = "All areas together had {}, against {}.".format(*totals)
        assert page.inner_text("#area-recorded small") == said
    with opened(browser, report("ages"), "desk", f"area={HIGH}") as page:
        assert "allows for the ages" in page.inner_text("#area-recorded")
        for name in ("Deaths", "Rate by age group"):
            choose(page, estimate=name)
            assert "allows for the ages" not in page.inner_text("#area-recorded")


def test_a_verdict_whose_range_allows_the_opposite_says_so(browser, report):
    table = kinds.plain().estimate("risk").relative().table().query("outcome == 'bicycle_theft'")
    is_above = table["p_exceed"] > 0.9
    for rows, is_said in ((table["lower"] < 0.99, True), (table["lower"] > 1, False)):
        row = table[is_above & rows].iloc[0]
        with opened(browser, report("plain"), "desk", f"area={row.area}&period={row.time}") as page:
            assert ("allows the opposite" in page.inner_text("#area-range")) == is_said


def test_the_change_in_a_gap_is_not_told_as_a_change_in_the_rate(browser, report):
    with opened(browser, report("ages")) as page:
        find(page, NAME)
        choose(page, estimate="Men against women")
        for sentence in ("#overall", "#change-finding", "#change-overall", "#area-change dd"):
            assert "2021, the gap in the rate (Men minus Women)" in page.inner_text(sentence)
        assert "towards “higher for Men than for Women”" in page.inner_text("#area-change")
        choose(page, estimate="Life expectancy", outcome="Men")
        assert "gap" not in page.inner_text("#change") + page.inner_text("#panel")
        for part in ("#levels .topic", "#change .topic", "#area-series"):
            assert page.inner_text(part) == "Life expectancy: Men"
        choose(page, estimate="Change per year")
        assert "% a year or more" in page.inner_text("#level-map .key")


def test_only_a_crude_rate_is_said_to_move_with_the_ages():
    fit = kinds.with_ages()
    crude, standardised = fit.estimate("risk"), fit.estimate("risk", standard="study")
    for estimate in (crude, crude.relative(), crude.trend()):
        assert "not adjusted for age" in wording.reservation(estimate._quantity)
    by_age = fit.estimate("risk", by=["area", "age"])
    for estimate in (standardised, by_age, fit.estimate("smr"), fit.estimate("life-expectancy")):
        assert wording.reservation(estimate._quantity) == ""
    said = wording.subject_of_change(standardised.relative()._quantity, "")
    assert said == "the gap in the rate (the area’s divided by the average)"


def test_a_difference_in_a_proportion_is_not_taken_for_percentage_points():
    quantity = kinds.SAVED["one period of a binomial"]().estimate("risk")._quantity
    assert "not in percentage points" in wording.meaning(quantity, " per 100")
