"""Every number and list of the atlas is that of the matching estimate. All data are simulated."""

import ast
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.report.page import decimals_for, rounded
from tests.conftest import ROOT
from tests.report import kinds
from tests.report.reading import assert_as_shown, choose, find, listed, numbers_in, options
from tests.support.browser import downloaded, opened, table_in

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
INTERVAL = ["median", "lower", "upper"]


def risk(fit):
    return fit.estimate("risk")


def standardised(fit):
    return fit.estimate("risk", standard="study")


# The kind of fit, the name of the layer, its estimate, the scale of comparisons, and the unit.
LEVELS = {
    "plain": ("plain", "Risk", risk, "ratio", 1),
    "suppressed": ("suppressed", "Risk", risk, "ratio", 1),
    "values": ("values", "Value", risk, "difference", 1),
    "held-out": ("held-out", "Risk", risk, "ratio", 1),
    "forecast": ("no-polygons", "Risk", risk, "ratio", 1),
    "ages": ("ages", "Rate, adjusted for age", standardised, "ratio", 1000),
    "life": ("ages", "Life expectancy", lambda x: x.estimate("life-expectancy"), "difference", 1),
    "gap": ("a cell with no estimate", "Risk", risk, "ratio", 1),
    "under-reported": ("under-reported", "True risk", risk, "ratio", 1),
}


def at(table, **labels):
    """The rows with those of some labels that the table has columns for, by area."""
    for key, label in labels.items():
        table = table[table[key] == label] if key in table else table
    return table.set_index("area") if "area" in table else table


def sizes(table, scale, unit=1):
    return 100 * (table[INTERVAL] - 1) if scale == "ratio" else unit * table[INTERVAL]


def assert_lists(page, holder, table, scale, unit=1, sure=0.9):
    """Each area with a value is in the list of its verdict, in order, with its numbers."""
    shown, table = listed(page, holder), table.dropna(subset="median")
    assert sorted(shown.index) == sorted(table.index)
    table = table.loc[shown.index]
    chances = table["p_exceed"].round(9)
    is_above, is_below = chances > sure, (1 - chances).round(9) > sure
    assert list(shown["list"] == "above") == list(is_above)
    if sure == 0.9:  # A count may equal its forecast, and is then on neither side.
        assert list(shown["list"] == "below") == list(is_below)
    for area, row in shown.iterrows():
        assert_as_shown(numbers_in(row["numbers"]), sizes(table, scale, unit).loc[area])
        if row["chance"]:
            chance = 100 * max(chances[area], 1 - chances[area])
            assert (
                chance > 99
                if row["chance"] == ">99%"
                else abs(int(row["chance"][:-1]) - chance) < 0.501
            )
    assert table["median"][is_above].round(3).is_monotonic_decreasing
    return int(is_above.sum())


def each_series(page, fit):
    for name, outcome in zip(options(page, "outcome"), fit.data.outcomes, strict=True):
        choose(page, outcome=name)
        yield outcome


@pytest.mark.slow_except("plain", "values")
@pytest.mark.parametrize("case", LEVELS)
def test_each_period_has_its_estimates_comparisons_and_ranks(case, browser, report):
    kind, name, make, scale, unit = LEVELS[case]
    estimate = make(fit := (kinds.KINDS | kinds.SAVED)[kind]())
    own, ranks, area = estimate.table(), estimate.ranks(), fit.data.areas[1]
    relative = estimate.relative(scale=scale).table()
    with opened(browser, report(kind)) as page:
        choose(page, estimate=name)
        find(page, area)
        for outcome in each_series(page, fit):
            for period in fit.data.periods:
                choose(page, period=period)
                here = {"time": period, "outcome": outcome}
                n_above = assert_lists(page, "#level-lists", at(relative, **here), scale, unit)
                finding = page.inner_text("#finding")
                assert f"above average in {n_above} of" in finding or not n_above
                if np.isnan(at(own, **here).loc[area, "median"]):
                    assert page.inner_text("#area-verdict").endswith("has no estimate.")
                    continue
                compared = sizes(at(relative, **here), scale, unit).loc[area]
                assert_as_shown(numbers_in(page.inner_text("#area-range")), compared)
                text = re.sub(r" per [\d,]+", "", page.inner_text("#area-estimate dd"))
                assert_as_shown(numbers_in(text)[:3], unit * at(own, **here).loc[area, INTERVAL])
                rank, _, *ends = map(int, numbers_in(page.inner_text("#area-rank dd")))
                wanted = at(ranks, **here).loc[area, INTERVAL].astype(float).round()
                assert [rank, *(ends or [rank, rank])] == list(wanted)
            history = at(own, outcome=outcome).loc[area].dropna(subset="median")
            shown = table_in(page, "#history").query("Estimate != '–'")
            texts = numbers_in(" ".join(shown["Estimate"] + " " + shown["Likely range"]))
            assert_as_shown(texts, unit * history[INTERVAL].to_numpy().ravel())
        file = downloaded(page, "#download-map", dtype={"area": str}).set_index("area")
    np.testing.assert_allclose(file[INTERVAL], unit * at(own, **here)[INTERVAL], 1e-3, 1e-4)
    np.testing.assert_allclose(file["p_exceed"], at(relative, **here)["p_exceed"], atol=1e-6)
    assert set(file["definition"]) == {estimate.definition}


@pytest.mark.slow_except("values")
@pytest.mark.parametrize("case", ["plain", "values", "forecast", "ages", "life"])
def test_each_pair_of_periods_has_its_contrast(case, browser, report):
    kind, name, make, scale, unit = LEVELS[case]
    estimate, pairs = make(fit := kinds.KINDS[kind]()), list(combinations(kinds.YEARS, 2))
    with opened(browser, report(kind)) as page:
        choose(page, estimate=name)
        find(page, kinds.HIGH)
        for early, late in pairs if case == "plain" else pairs[4::5]:
            table = estimate.contrast("time", late, early, scale).table()
            choose(page, **{"to": late, "from": early})
            for outcome in each_series(page, fit):
                assert_lists(page, "#change-lists", own := at(table, outcome=outcome), scale, unit)
                shown = numbers_in(page.inner_text("#area-change small"))[:3]
                assert_as_shown(shown, sizes(own, scale, unit).loc[kinds.HIGH])
        file = downloaded(page, "#download-change").set_index("area")
    np.testing.assert_allclose(file[f"{scale}_median"], own["median"], atol=1e-3)


def test_all_areas_together_are_pooled_and_not_averaged(browser, report):
    fit = kinds.plain()
    pooled = fit.estimate("risk", by="time", where={"outcome": "bicycle_theft"})
    own, change = pooled.table(), pooled.contrast("time", 2021, 2016).table()
    with opened(browser, report("plain")) as page:
        shown = numbers_in(page.inner_text("#area-estimate dd"))[:3]
        assert_as_shown(shown, own[INTERVAL].iloc[-1])
        shown = numbers_in(page.inner_text("#area-change small"))
        assert_as_shown(shown, sizes(change, "ratio").iloc[0])
        recorded = numbers_in(page.inner_text("#area-recorded dd"))
        assert_as_shown(
            recorded, [x[:, -1, 0].sum() for x in (fit.data.observed, fit.data.expected)]
        )
        choose(page, against="own")
        assert_lists(
            page, "#level-lists", at(fit.risks(), time=2021, outcome="bicycle_theft"), "ratio"
        )


@pytest.mark.slow
def test_added_estimates_and_age_groups_have_their_own_numbers(browser, report):
    added = kinds.added_to(fit := kinds.with_ages())
    by_age = fit.estimate("risk", by=["area", "time", "age"], where={"time": 2018, "age": "85+"})
    with opened(browser, report("ages")) as page:
        choose(page, estimate="Men against women", period=2018)
        gap = at(added["Men against women"].table(), time=2018)
        assert_lists(page, "#level-lists", gap, "difference", 1000)
        choose(page, estimate="Change per year", outcome="Men")
        assert_lists(
            page, "#level-lists", at(added["Change per year"].table(), outcome="Men"), "ratio"
        )
        choose(page, estimate="Deaths")
        shown, deaths = listed(page, "#level-lists"), at(added["Deaths"].table(), outcome="Men")
        assert_as_shown(
            numbers_in(" ".join(shown["numbers"])), deaths.loc[shown.index, INTERVAL].stack()
        )
        assert shown.index[0] == deaths["median"].idxmax()
        choose(page, estimate="Rate by age group", outcome="Men, age 85+")
        assert_lists(page, "#level-lists", at(by_age.relative().table(), outcome="Men"), "ratio")


def test_held_out_counts_have_their_excess(browser, report):
    fit = kinds.held_out()
    whole, each = fit.estimate("excess", by="area").table(), fit.estimate("excess").table()
    with opened(browser, report("held-out")) as page:
        assert_lists(page, "#level-lists", at(whole), "difference", sure=0.975)
        total = fit.estimate("excess", by=[]).table().iloc[0]
        assert_as_shown(numbers_in(page.inner_text("#area-range")), total[INTERVAL])
        assert_as_shown(
            numbers_in(page.inner_text("#area-recorded dd")), total[["observed", "baseline"]]
        )
        choose(page, estimate="Excess in each period", period=2020)
        assert_lists(page, "#level-lists", at(each, time=2020), "difference", sure=0.975)


def test_one_area_and_one_period_have_their_numbers(browser, report):
    fit = kinds.SAVED["one area"]()
    table = at(fit.estimate("risk", standard="study").table(), outcome=fit.data.outcomes[0])
    with opened(browser, report("one area"), "phone") as page:
        assert_as_shown(table_in(page, "#history")["Estimate"], 1000 * table["median"])
    fit = kinds.SAVED["one period of a binomial"]()
    table = at(fit.estimate("risk").relative().table(), outcome=fit.data.outcomes[0])
    with opened(browser, report("one period of a binomial"), "phone") as page:
        assert_lists(page, "#level-lists", table, "ratio")
        assert page.is_hidden("#change") and page.is_hidden("#period")


def test_a_figure_has_its_table_with_names(browser, report):
    fit = kinds.plain()
    with opened(browser, report("plain")) as page:
        pd.testing.assert_frame_equal(downloaded(page, "[data-file=trends]"), fit.temporal())
        fitted = downloaded(page, "[data-file=fitted]")
        checks = table_in(page, "#checks > table")
    assert fitted.loc[0, ["area", "name"]].tolist() == [kinds.HIGH, kinds.NAME]
    np.testing.assert_array_equal(fitted["observed"], fit.data.observed.ravel())
    assert not ((checks["verdict"] == "passes") & checks["p-value"].str.contains("[<>]")).any()


def test_the_least_ess_is_the_same_wherever_it_stands(report):
    text = report("not-converged").read_text(encoding="utf-8")
    at_top = re.search(r"least bulk ESS ([\d,]+), least tail ESS ([\d,]+),", text).groups()
    assert "sample sizes were {} and {};".format(*at_top) in text


def test_the_report_gets_summaries_and_never_samples():
    """Only `results` runs a plan or sees its samples, and the scripts get no draws."""
    banned = {"samples", "plan", "planned", "compute", "stored_draws", "moments", "log_risk"}
    package = ROOT / "mmodels_pymc"

    def reached(path):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        return banned & {
            getattr(x, key, None)
            for x in nodes
            for key in ("attr", "name", "id", "value")
            if isinstance(getattr(x, key, None), str)
        }

    assert reached(package / "results" / "estimates" / "profiles.py")
    paths = [*(package / "report").glob("*.py"), package / "study" / "report.py"]
    assert {path.name: found for path in paths if (found := reached(path))} == {}


def test_what_cannot_be_mapped_is_refused(tmp_path):
    fit, path = kinds.plain(), tmp_path / "report.html"
    wrong = {
        "Keep 'area' in": {"estimates": {"Overall": fit.estimate("risk", by="time")}},
        "of another fit": {"estimates": {"Other": kinds.of_values().estimate("risk")}},
        "must be a dict": {"estimates": {"Table": fit.risks()}},
        "title must be text": {"title": 2020},
    }
    for words, arguments in wrong.items():
        with pytest.raises(mm.InputError, match=words):
            fit.report(path, **arguments)
    assert list(tmp_path.iterdir()) == []


def test_rounding_keeps_whole_numbers_and_narrow_intervals():
    values = np.array([0, 0.000123456, 0.99996, 1.23449, 123456.7])
    assert rounded(values).tolist() == [0, 0.0001235, 1, 1.234, 123457]
    intervals = np.array([[1.0, 0.5, 2], [1.0003, 1.00012, 1.00048], [5400, 5000, 6000]])
    assert decimals_for(*intervals.T).tolist() == [1, 5, 0]
