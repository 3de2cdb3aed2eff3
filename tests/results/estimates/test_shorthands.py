"""Changes, ranks, hot spots, standardised rates and surprises agree with direct calculations."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.standards import STANDARDS, Standard
from mmodels_pymc.draws import storage
from tests.conftest import quick
from tests.results.test_totals_and_checks import assert_summarises, cases_of
from tests.support.new_fits import (
    AGES,
    AREAS,
    draws,
    grid,
    of_one_area,
    with_ages,
    with_missed_cases,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ESP = np.array([21_500, 25_500, 27_500, 25_500]) / 100_000  # in the groups of AGES


def weights_in(standard, ages):
    found = Standard.of(standard, dict.fromkeys(ages, 1))
    return found.bands(ages, np.ones(len(ages), dtype=bool)).weights


@pytest.fixture(params=[1, storage.CHUNK])
def any_chunks(request, monkeypatch):
    monkeypatch.setattr(storage, "CHUNK", request.param)


def with_risks(fit, log_risk):
    tree = fit.tree.copy()
    tree["posterior/log_risk"] = tree["posterior/log_risk"].copy(data=log_risk)
    return replace(fit, tree=tree)


def test_a_risk_is_set_against_its_own_period(any_chunks):
    fit = with_ages()
    level = cases_of(fit).sum(axis=1, keepdims=True) / fit.data.offset.sum(axis=0)
    # A risk within rounding of its reference is tied with it, and does not exceed it.
    direct = (np.exp(draws(fit, "log_risk")) > level * (1 + 1e-5)).mean(axis=0)
    table = fit.risks(reference="period")
    np.testing.assert_allclose(table["p_exceed"], direct.ravel(), atol=0.0051)  # One draw in 200.
    assert table.drop(columns="p_exceed").equals(fit.risks().drop(columns="p_exceed"))


@pytest.mark.parametrize(("by", "over"), [(["area"], (1,)), ([], (0, 1)), ("age", (0,))], ids=str)
def test_a_change_is_the_ratio_of_two_periods(by, over, any_chunks):
    fit = with_ages()
    cases, offset = cases_of(fit), fit.data.offset
    late, early = (
        cases[:, :, t].sum(tuple(n + 1 for n in over)) / offset[:, t].sum(over) for t in (0, 2)
    )
    table = fit.change(2003, "2001", by)
    assert_summarises(table, late / early)
    np.testing.assert_allclose(table["p_exceed"], (late > early).mean(axis=0).ravel(), atol=0.0051)


def test_ranks_count_from_the_highest(any_chunks):
    fit = with_ages()
    direct, table = stats.rankdata(-draws(fit, "log_risk"), axis=1), fit.ranks(top=2)
    assert_summarises(table, direct)
    np.testing.assert_allclose(table["p_top"], (direct <= 2).mean(axis=0).ravel(), atol=0.0051)
    assert table.groupby("area")["mean"].mean().idxmin() == "A8"


def test_equal_risks_share_their_ranks_and_none_exceeds_the_rest(any_chunks):
    fit = with_ages()
    log_risk = np.full(fit.tree["posterior/log_risk"].shape, -2, np.float32)
    log_risk[:, :, 0] = np.nan
    flat = with_risks(fit, log_risk)
    table = flat.ranks(top=2).set_index("area")
    assert table.loc["A0", "mean"].isna().all() and (table.drop("A0")["mean"] == 4.5).all()
    np.testing.assert_allclose(table.drop("A0")["p_top"], 2 / 8)
    assert flat.risks(reference="period")["p_exceed"].max() == 0
    assert flat.change(2001, 2002)["p_exceed"].max() == 0


@pytest.mark.parametrize("joint", [False, True])
def test_hot_spots_are_the_longest_list_within_the_false_share(joint):
    fit = with_ages()
    counted = fit.data.in_likelihood
    cases, trials = (
        np.sum(x, (-4, -3), where=counted, keepdims=True) for x in (cases_of(fit), fit.data.offset)
    )
    exceeds = np.exp(draws(fit, "log_risk")) > cases / trials
    chances = np.sort((exceeds.all(axis=-1) if joint else exceeds).mean(axis=0).ravel())[::-1]
    table = fit.hotspots(0.1, joint)
    np.testing.assert_allclose(table["p_exceed"], chances[: len(table)], atol=0.0051)
    assert len(table) and 1 - chances[: len(table)].mean() <= 0.1 and chances[len(table) - 1] >= 0.8
    assert chances[len(table)] < 0.8 or 1 - chances[: len(table) + 1].mean() > 0.1
    assert ("outcome" in table) != joint and table["area"].mode()[0] == "A8"


@pytest.mark.parametrize(("by", "over"), [(["area", "time"], ()), (["time"], (0,))], ids=str)
def test_a_standardised_rate_weights_each_age(by, over, any_chunks):
    fit = with_ages()
    rates = cases_of(fit).sum(tuple(n + 1 for n in over)) / fit.data.offset.sum(over)
    table = fit.standardised("esp2013", by)
    assert_summarises(table, ESP @ rates)
    np.testing.assert_allclose(
        table["p_exceed"], (ESP @ rates > ESP @ fit.data.reference).mean(0).ravel()
    )
    own = pd.Series(7 * ESP, AGES)[::-1]
    pd.testing.assert_frame_equal(fit.standardised(own, by), table)


def test_the_standards_have_their_published_totals_and_groups():
    totals = {name: (round(x.sum(), 3), len(x), x.index[-1]) for name, x in STANDARDS.items()}
    assert totals == {
        "esp2013": (100_000, 21, "95+"),
        "us2000": (1_000_000, 19, "85+"),
        "who2000": (100.035, 21, "100+"),
    }
    np.testing.assert_allclose(weights_in("us2000", ["Under 65", "65+"]), [0.873614, 0.126386])
    np.testing.assert_allclose(weights_in("esp2013", ["15-24", "25-29"]), [115 / 175, 60 / 175])


def test_the_standards_agree_with_their_other_published_forms():
    """SEER gives the WHO's per million. The US million comes from the Census Bureau's thousands."""
    who = """88569 86870 85970 84670 82171 79272 76073 71475 65877 60379 53681 45484 37187 29590
        22092 15195 9097 4398 1500 400 50"""
    us = """3795 15192 19920 20057 19820 18257 17722 19511 22180 22479 19806 17224 13307 10654 9410
        8726 7415 4900 4259"""
    for name, text, total in (("who2000", who, 1_000_000), ("us2000", us, 274_634)):
        theirs, ours = np.array(text.split(), dtype=int), STANDARDS[name]
        assert theirs.sum() == total
        np.testing.assert_allclose(ours / ours.sum(), theirs / total, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("standard", "ages", "message"),
    [
        ("who2000", ["<1", "1+"], "'<1' splits the standard's group '0-4'"),
        ("us2000", ["0-89", "90+"], "splits the standard's group '85\\+'"),
        ({"0-9": 1, "20+": 1}, ["0-19", "20+"], "does not cover all of the ages 0-19"),
        ({"0-9": 1, "5+": 1}, ["0+"], "overlap"),
        ({"0+": -1}, ["0+"], "none negative"),
        ("esp", ["0+"], "Did you mean 'esp2013'"),
    ],
)
def test_a_standard_that_does_not_fit_is_refused(standard, ages, message):
    with pytest.raises(mm.InputError, match=message):
        weights_in(standard, ages)


def test_an_age_group_that_smoothing_raises_is_set_against_its_own_fitted_rate():
    table, i, a = grid(area=AREAS, age=[f"{n}-{n + 9}" for n in range(0, 80, 10)])
    counts = np.random.default_rng(0).poisson(np.where(a == 3, 0, 10 * (1 + (i == 0))))
    data = mm.read_data(
        table.assign(observed=counts, population=np.where(a == 3, 500, 1e4)), age="age"
    )
    fit = quick(mm.Model("iid"), data)
    assert fit.risks().query("age == '30-39' and area != 'A0'")["p_exceed"].max() < 0.8
    for joint in (False, True):
        listed = fit.hotspots(joint=joint)
        assert set(listed["area"]) == {"A0"} and len(listed) == 8
    assert not [text for text in fit.cautions if "raise" in text]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_ages().risks(threshold=1, reference="period"), "not both"),
        (lambda: with_ages().change(2001, 2001), "two different periods"),
        (lambda: with_ages().change(2001, 1999), "Unknown period '1999'"),
        (lambda: with_ages().change(2001, 2002, ["x"]), "differs between the two periods"),
        (lambda: with_ages().standardised("esp2013", ["age"]), "cannot keep 'age'"),
        (lambda: with_missed_cases().standardised("esp2013"), "rate of each age group"),
        (lambda: of_one_area().ranks(), "one area"),
    ],
)
def test_a_question_without_an_answer_is_refused(call, message):
    with pytest.raises(mm.InputError, match=message):
        call()


def test_the_defaults_suit_one_area():
    fit = of_one_area()
    assert fit.change(2001, 2006).columns[0] == "outcome"
    assert list(fit.standardised("esp2013"))[:2] == ["time", "outcome"]


def test_any_table_with_areas_joins_the_map():
    fit = with_ages()
    frame = fit.to_geodataframe(fit.change(2001, 2003))
    assert frame.geometry.geom_equals(fit.data.geometry[frame["area"]], align=False).all()
    assert len(fit.to_geodataframe("hotspots")) == len(fit.hotspots())


def test_the_commands_print_the_same_tables(tmp_path, capsys):
    fit, paths = with_ages(), [str(tmp_path / name) for name in ("a.nc", "b.nc")]
    for path in paths:
        fit.save(path)
    assert (
        main(["table", paths[0], "change", "--start", "2001", "--end", "2003", "--by", "region"])
        == 3
    )
    printed = capsys.readouterr()
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(printed.out)), fit.change(2001, 2003, "region")
    )
    assert "has not converged" in printed.err
    assert main(["compare", *paths]) == 3
    assert pd.read_csv(io.StringIO(capsys.readouterr().out))["model"].tolist() == paths
    for words, message in (("change", "needs --start, --end"), ("ranks --fdr 0.1", "not --fdr")):
        assert main(["table", paths[0], *words.split()]) == 2
        assert message in capsys.readouterr().err
