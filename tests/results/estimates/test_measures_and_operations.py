"""Every measure and operation of `fit.estimate` agrees with a direct calculation from the draws."""

import ast
import gc
import io
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.standards import Standard
from mmodels_pymc.draws import storage
from mmodels_pymc.report.findings import findings
from tests.project.test_docs_and_architecture import sources
from tests.results.test_totals_and_checks import assert_summarises, cases_of
from tests.support.drawn import assert_fits, close_figures  # noqa: F401
from tests.support.new_fits import (
    AGES,
    AREAS,
    of_one_area,
    with_ages,
    with_missed_cases,
    with_terms,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ESP = np.array([21_500, 25_500, 27_500, 25_500]) / 100_000  # in the groups of AGES


@pytest.fixture(params=[1, storage.CHUNK], ids=["by-area", "at-once"])
def fit(request, monkeypatch):
    """Cells are (area, time, age, outcome), and regions are three areas each."""
    monkeypatch.setattr(storage, "CHUNK", request.param)
    return with_ages()


def rates(fit, over, cells=True):
    """Σ E·risk / Σ E over some axes, counted from the last, which all stay with a length of 1."""
    cases, offset = (
        np.sum(x * cells, over, keepdims=True) for x in (cases_of(fit), fit.data.offset)
    )
    with np.errstate(invalid="ignore"):
        return cases / offset


def standardised(by_age, weights=ESP):
    return np.sum(by_age * weights[:, None], axis=-2, keepdims=True)


def test_a_risk_is_crude_or_standardised_in_the_chosen_cells(fit):
    assert_summarises(fit.estimate().table(), rates(fit, -2))
    assert_summarises(fit.estimate(by=[]).table(0.8), rates(fit, (-4, -3, -2)), 0.8)
    young = fit.estimate(by="time", where={"age": "..39", "area": AREAS[:4]}, standard="esp2013")
    by_age = rates(fit, -4, (np.arange(9) < 4)[:, None, None, None])[..., :2, :]
    assert_summarises(young.table(), standardised(by_age, ESP[:2] / ESP[:2].sum()))
    assert "weights scaled" in young.definition and "0-19 to 20-39" in young.definition
    people = fit.data.offset.sum(axis=(0, 1, 3))
    own = standardised(rates(fit, -3), people / people.sum())
    assert_summarises(fit.estimate(by="area", standard="study").table(), own)


def test_an_smr_is_against_the_overall_rates_of_the_same_draw_whatever_is_chosen(fit):
    usual = rates(fit, (-4, -3)) * fit.data.offset
    direct = cases_of(fit)[:, :, 1].sum(axis=-2) / usual[:, :, 1].sum(axis=-2)
    table = fit.estimate("smr", "area", where={"time": 2002}).table()
    assert_summarises(table, direct)
    np.testing.assert_allclose(table["p_exceed"], (direct > 1).mean(0).ravel(), atol=0.0051)


def test_a_contrast_pools_each_side_and_keeps_the_other_keys(fit):
    late = rates(fit, -3, np.array([0, 1, 1])[:, None, None])
    change = fit.estimate(standard="esp2013").contrast("time", slice(2002, None), 2001)
    assert_summarises(change.table(), standardised(late) / standardised(rates(fit, ())[:, :, :1]))
    crude = rates(fit, -2)
    gap = fit.estimate().contrast("outcome", "a", "b", "difference").table()
    assert list(gap)[:3] == ["area", "time", "mean"]
    assert_summarises(gap, crude[..., 1] - crude[..., 0])
    np.testing.assert_allclose(gap["p_exceed"], (crude[..., 1] > crude[..., 0]).mean(0).ravel())
    north, rest = (
        rates(fit, (-4, -2), x[:, None, None, None]) for x in (np.arange(9) < 3, np.arange(9) >= 3)
    )
    assert_summarises(
        fit.estimate(by="time").contrast("region", "n", ["m", "s"]).table(), north / rest
    )


def test_a_relative_risk_is_against_all_levels_at_the_same_other_keys(fit):
    own, together = standardised(rates(fit, ())), standardised(rates(fit, -4))
    assert_summarises(fit.estimate(standard="esp2013").relative().table(), own / together)
    added = fit.estimate(by=[]).relative("time", "difference")
    assert_summarises(added.table(), rates(fit, (-4, -2)) - rates(fit, (-4, -3, -2)))
    within = fit.estimate(by=["area", "region"]).relative().table()
    north = rates(fit, (-4, -3, -2), (np.arange(9) < 3)[:, None, None, None])
    assert_summarises(within[:6], rates(fit, (-3, -2))[:, :3] / north)


def test_operations_compose(fit):
    relative = (rates(fit, -2) / rates(fit, (-4, -2)))[..., 0, :]
    slopes = np.log(relative[:, :, 2] / relative[:, :, 0]) / 2  # Least squares on three points.
    assert_summarises(fit.estimate(by="area").relative().trend().table(), np.exp(slopes))
    gap = fit.estimate().relative().contrast("area", "A8", "A0", "difference")
    assert_summarises(gap.table(), relative[:, 8] - relative[:, 0])
    table = fit.estimate().relative().trend().ranks(top=2)
    assert_summarises(table, stats.rankdata(-slopes, axis=1))


def test_a_trend_is_per_year_and_without_a_calendar_per_period():
    fit = with_terms()
    logs = np.log(cases_of(fit)[:, :, :24].mean(axis=1) / 50)
    monthly = np.array([np.polyfit(np.arange(24), x, 1)[0] for x in logs])
    trend = fit.estimate(by=[], where={"time": slice(None, "2021-03")}).trend()
    assert_summarises(trend.table(), np.exp(12 * monthly))
    waves = replace(fit, data=replace(fit.data, periods=tuple(range(1, 27))))
    trend = waves.estimate(by=[], where={"time": "1..24"}).trend()
    assert_summarises(trend.table(), np.exp(monthly))
    assert "per period" in trend.definition


def test_the_draws_have_a_dimension_for_each_key(fit):
    estimate = fit.estimate(by=["region", "time"], where={"time": [2001, 2003]})
    draws = estimate.draws
    assert draws.dims == ("chain", "draw", "region", "time", "outcome")
    assert draws["time"].values.tolist() == [2001, 2003]
    assert_summarises(estimate.table(), draws.to_numpy().reshape(200, -1))
    assert draws.attrs["definition"] == estimate.table().attrs["definition"] == estimate.definition
    assert fit.estimate(by=[]).contrast("outcome", "a", "b").draws.dims == ("chain", "draw")


def test_raw_uses_the_cells_with_counts_and_is_empty_beside_a_suppressed_one(fit):
    data = fit.data
    counts, trials = (np.sum(x, 2, where=data.in_likelihood) for x in (data.observed, data.offset))
    raw = fit.estimate().table()["raw"]
    np.testing.assert_allclose(raw, (counts / trials).ravel())
    assert 0 < raw.isna().sum() == (data.lower < data.upper).any(axis=2).sum()
    one = of_one_area()
    by_age = one.data.observed[0] / 1e5
    change = one.estimate(standard="esp2013").contrast("time", 2006, 2001).table()
    np.testing.assert_allclose(change["raw"], (ESP @ by_age[5]) / (ESP @ by_age[0]))
    smr = one.estimate("smr").table()["raw"]
    np.testing.assert_allclose(smr, (by_age.sum(1) / by_age.mean(0).sum(0)).ravel())


def test_a_future_count_is_the_same_whichever_others_are_chosen():
    fit = with_terms()
    whole = fit.estimate("cases").draws.sel(area="A4", time="2021-05")
    alone = fit.estimate("cases", [], where={"area": "A4", "time": "2021-05"}).draws
    np.testing.assert_array_equal(alone, whole)
    assert (alone % 1 == 0).all()


def test_groups_that_are_finer_than_the_standard_are_pooled():
    ages = ["0", "1", "2", "3", "4", "5-84", "85-89", "90+"]
    standard, everyone = Standard.of("us2000", dict.fromkeys(ages, 1)), np.ones(8, dtype=bool)
    bands = standard.bands(ages, everyone)
    assert bands.of_age.tolist() == [0, 1, 1, 1, 1, 2, 3, 3]
    np.testing.assert_allclose(bands.weights, [0.013818, 0.055317, 0.915357, 0.015508])
    infants = standard.bands(ages, np.arange(8) < 3)
    np.testing.assert_allclose(infants.weights[1] / infants.weights[0], 55_317 / 2 / 13_818)
    with pytest.raises(mm.InputError, match="cannot divide its open group"):
        standard.bands(ages, np.arange(8) < 7)
    with pytest.raises(mm.InputError, match="does not say where it ends"):
        Standard.of("esp2013", dict.fromkeys(["0", "5", "10"], 1))


def test_a_table_has_the_names_of_the_areas():
    fit = with_ages()
    named = replace(fit, data=replace(fit.data, names=tuple(f"Town {n}" for n in range(9))))
    smr = named.estimate("smr", "area", where={"area": ["Town 8", "A0"]})
    for table in (smr.table(), smr.ranks(), smr.hotspots()):
        assert list(table)[:2] == ["area", "name"]
        assert (table["name"] == "Town " + table["area"].str[1]).all() and len(table)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda fit: fit.estimate(), "Proportion, crude"),
        (lambda fit: fit.estimate(by="time", standard="who2000"), "WHO world"),
        (lambda fit: fit.estimate("cases", "region", where={"outcome": "a"}), "Cases (a)"),
        (lambda fit: fit.estimate("smr", "area").trend(), "factor per year"),
        (lambda fit: fit.estimate(by="age").contrast("outcome", "a", "b", "difference"), "a − b"),
        (lambda fit: fit.estimate(where={"area": ["A1", "A2"]}).relative(), "÷ that of all areas"),
        (lambda fit: fit.estimate(by=[]).contrast("outcome", "a", "b"), "a ÷ b"),
    ],
)
def test_a_figure_says_what_it_shows(make, words):
    figure = make(with_ages()).plot()
    assert_fits(figure)
    texts = [figure.get_supxlabel(), figure.get_supylabel(), *(x.get_ylabel() for x in figure.axes)]
    assert words in " ".join(" ".join(texts).split())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.estimate("rsk"), "Did you mean 'risk'"),
        (lambda fit: fit.estimate("excess"), "hold_out"),
        (lambda fit: fit.estimate("smr", standard="study"), "takes no standard"),
        (lambda fit: fit.estimate("smr").contrast("outcome", "a", "b"), "standard="),
        (lambda fit: fit.estimate("smr").relative("outcome"), "standard="),
        (lambda fit: fit.estimate(by="age", standard="study"), "cannot keep 'age'"),
        (lambda fit: fit.estimate(where={"time": 1999}), "Unknown period '1999'"),
        (lambda fit: fit.estimate(where={"time": slice(1990, 1999)}), "No period is in"),
        (lambda fit: fit.estimate(where={"age": "..25"}), "partly"),
        (lambda fit: fit.estimate(where={"area": "A0", "region": "s"}), "No cell"),
        (lambda fit: fit.estimate(where="time"), "must be a dict"),
        (lambda fit: fit.estimate().contrast("time", 2001, [2001]), "two different periods"),
        (lambda fit: fit.estimate().contrast("region", "n", "s").table(), "fewer keys in by"),
        (lambda fit: fit.estimate().relative("region"), "against itself"),
        (lambda fit: fit.estimate().relative(scale="odds"), "Unknown scale"),
        (lambda fit: fit.estimate().relative(scale="difference").trend(), "no ratio"),
        (lambda fit: fit.estimate().trend().trend(), "already compares"),
        (lambda fit: fit.estimate().hotspots(), r"relative\(\)"),
        (lambda fit: fit.estimate(by="time").ranks(), "must keep 'area'"),
    ],
)
def test_an_estimate_without_a_meaning_is_refused(call, message):
    with pytest.raises(mm.InputError, match=message):
        call(with_ages())


def test_the_command_prints_the_same_table_and_its_definition(tmp_path, capsys):
    fit, path = with_ages(), str(tmp_path / "fit.nc")
    fit.save(path)
    weights = [word for age in AGES for word in ("--standard", f"{age}=1")]
    rate = fit.estimate(where={"time": "2002.."}, standard="esp2013")
    cases = {
        "risk --where time=2002.. --standard esp2013 --relative --hotspots --fdr 0.1": (
            rate.relative().hotspots(0.1)
        ),
        "risk --by age --contrast region n m,s --scale difference --interval 0.8": (
            fit.estimate(by="age").contrast("region", "n", ["m", "s"], "difference").table(0.8)
        ),
        "smr --trend --ranks --top 2": fit.estimate("smr").trend().ranks(2),
        f"risk --by time {' '.join(weights)}": (
            fit.estimate(by="time", standard=pd.Series(1, AGES)).table()
        ),
    }
    for words, table in cases.items():
        assert main(["estimate", path, *words.split()]) == 3  # The fit is too short to converge.
        printed = capsys.readouterr()
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed.out)), table)
        assert table.attrs["definition"] in printed.err
    for words in ("risk --top 2", "risk --trend --scale difference", "smr --ranks --hotspots"):
        assert main(["estimate", path, *words.split()]) == 2


def test_no_figure_or_sentence_reads_the_draws_of_the_risks():
    """They get finished summaries from `results`, and cannot reach the draws or their sums."""
    banned = {"log_risk", "draws_last", "over_blocks", "evaluate", "Adder", "replicate", "draws"}

    def reached(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.Attribute | ast.alias | ast.Constant):
                yield getattr(node, "attr", getattr(node, "name", getattr(node, "value", None)))

    assert banned & {*reached(ast.parse("fit._posterior['log_risk']"))}
    shown = [(name, tree) for name, tree in sources() if {"plots", "report"} & {*name.split(".")}]
    assert len(shown) > 20
    assert {name: found for name, tree in shown if (found := banned & {*reached(tree)})} == {}


@pytest.mark.parametrize("make", [of_one_area, with_missed_cases])
def test_the_reported_change_is_the_matching_estimate(make):
    fit = make()
    rate = fit.estimate(by=[], standard="study" if fit.data.ages else None)
    table = rate.contrast("time", 2006, 2001).table()[["lower", "median", "upper"]]
    quoted = [x.quoted["overall"] for x in findings(fit) if x.kind == "trend"]
    pd.testing.assert_frame_equal(pd.DataFrame(quoted)[list(table)], table)


def test_nothing_that_a_fit_remembers_keeps_its_draws_alive():
    fit = replace(with_missed_cases())
    fit.hotspots(), fit.estimate("smr").relative().table(), findings(fit)
    gc.disable()
    try:
        alive = weakref.ref(fit)
        del fit
        assert alive() is None
    finally:
        gc.enable()
