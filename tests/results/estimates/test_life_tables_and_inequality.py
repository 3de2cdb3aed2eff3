"""Life expectancy, years lost and the indices of inequality agree with direct calculations."""

import io
import warnings
from copy import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.data.ages import edges
from mmodels_pymc.data.calendar import lengths_in_years
from mmodels_pymc.draws import storage
from mmodels_pymc.results.estimates.life_tables import chiang
from tests.results.test_totals_and_checks import assert_summarises, cases_of
from tests.support.drawn import assert_fits, close_figures  # noqa: F401
from tests.support.new_fits import AREAS, SQUARES, grid, loaded, with_ages, with_missed_cases

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AGES = ["0", "1-14", "15-44", "45-64", "65-74", "75-84", "85+"]
STARTS = np.array([0, 1, 15, 45, 65, 75, 85])
RATES = np.array([4e-3, 2e-4, 1e-3, 5e-3, 0.018, 0.05, 0.16])
SHARES = np.array([0.01, 0.16, 0.39, 0.26, 0.1, 0.06, 0.02])
LOSS = np.array([74.5, 67, 45, 20, 5, 0, 0])[:, None]
FIFTH = np.array([3, 1, 10, 1, 2, 2, 4, 10, 3])  # Of each area. Only the order matters.


def table_of_deaths():
    table, i, t, a, j = grid(area=AREAS, time=[2001, 2002, 2003], age=AGES, outcome=["f", "m"])
    table["population"] = (4000 * (1 + i) * SHARES[a] * (1 + 0.1 * t * (a > 4))).round()
    risk = RATES[a] * np.exp(0.04 * FIFTH[i] + 0.3 * j - 0.03 * t)
    table["observed"] = np.random.default_rng(0).poisson(table["population"] * risk)
    table.loc[(i == 0) & (t == 0) & (a == 6), "observed"] = 0
    names = {"grade": [f"D{x}" for x in FIFTH[i]], "partial": np.where(i, FIFTH[i], np.nan)}
    return table.assign(fifth=FIFTH[i], **names)


@cache
def of_deaths():
    model = mm.Model("iid", "linear", "none", family="poisson")
    return loaded(model, mm.read_data(table_of_deaths(), SQUARES, age="age"))


@pytest.fixture(params=[1, storage.CHUNK], ids=["by-area", "at-once"])
def fit(request, monkeypatch):
    monkeypatch.setattr(storage, "CHUNK", request.param)
    return of_deaths()


def altered(fit, **fields):
    """The fit's draws, beside data with other labels or populations."""
    return replace(fit, data=replace(copy(fit.data), **fields))


def pooled(fit, over, cells=True, cases=None):
    """Σ cases / Σ E over some axes, counted from the last, as (..., age, outcome)."""
    cases = cases_of(fit) if cases is None else cases
    return np.sum(cases * cells, over) / np.sum(fit.data.offset * cells, over)


def life_table(rates, starts=STARTS):
    """The textbook's columns, from the youngest age on, for rates (..., age, outcome)."""
    alive, years = 1, 0
    for n, (start, width) in enumerate(zip(starts, np.diff(starts), strict=False)):
        m, a = rates[..., n, :], 0.1 if (start, width) == (0, 1) else 0.5
        deaths = alive * width * m / (1 + width * (1 - a) * m)
        years, alive = years + width * (alive - deaths + a * deaths), alive - deaths
    with np.errstate(divide="ignore"):
        return years + alive / rates[..., -1, :]


def line(values, people):
    """The ends of a weighted line through values (sample, level), by NumPy's own fit."""
    shares = people / people.sum()
    slope, start = np.polyfit(shares.cumsum() - shares / 2, values.T, 1, w=np.sqrt(shares))
    return start, start + slope


def areas_by_fifth(used=True):
    return [((x == FIFTH) & used)[:, None, None, None] for x in np.unique(FIFTH)]


def cautions_of(estimate):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate.table()
    return " ".join(str(each.message) for each in caught)


def test_life_expectancy_is_the_life_table_of_each_draw_and_raw_is_that_of_the_counts(fit):
    table = fit.estimate("life-expectancy").table()
    assert_summarises(table, life_table(pooled(fit, ())))
    raw = life_table(pooled(fit, (), cases=fit.data.observed)).ravel()
    assert table["raw"].isna().tolist() == np.isinf(raw).tolist() and np.isinf(raw[0])
    np.testing.assert_allclose(table["raw"].dropna(), raw[np.isfinite(raw)])
    late = fit.estimate("life-expectancy", "time", at=65)
    assert_summarises(late.table(), life_table(pooled(fit, -4)[..., 4:, :], STARTS[4:]))
    assert "at age 65" in late.definition and "age groups" not in late.definition
    said = cautions_of(fit.estimate("life-expectancy", "time"))  # Only of the two planted zeros.
    assert not any(x in said for x in ("almost never", "open age", "age at death", "nobody"))


def test_life_expectancy_takes_every_operation(fit):
    life, own = fit.estimate("life-expectancy"), life_table(pooled(fit, ()))
    gap = life.contrast("outcome", "f", "m", "difference")
    assert_summarises(gap.table(), own[..., 0] - own[..., 1])
    assert_summarises(life.relative().table(), own / life_table(pooled(fit, -4))[:, None])
    assert_summarises(life.trend().table(), np.sqrt(own[:, :, 2] / own[:, :, 0]))
    assert_summarises(life.ranks(), (-own).argsort(1).argsort(1) + 1)
    assert not {"A2", "A7"} & set(life.relative().hotspots()["area"])
    np.testing.assert_allclose(life.draws.to_numpy().reshape(own.shape), own, rtol=1e-5)


def test_nobody_outlives_a_band_whose_rate_is_too_high_for_its_width():
    rates = np.array([0.05, 0.1, 0.5])[:, None, None] * np.ones((1, 2, 1))
    found = chiang(rates, np.array([20, np.inf]), np.full(2, 0.5))
    np.testing.assert_allclose(found[:, 0], [20, 10, 2])  # A constant rate m gives 1/m.


def test_years_lost_are_crude_or_standardised_under_the_age(fit):
    lost, people = cases_of(fit) * LOSS, fit.data.offset
    crude = fit.estimate("years-lost").table()
    assert_summarises(crude, lost.sum(-2) / people[:, :, :5].sum(-2))
    raw = (fit.data.observed * LOSS).sum(-2) / people[:, :, :5].sum(-2)
    np.testing.assert_allclose(crude["raw"], raw.ravel())
    by_age = pooled(fit, (-4, -3), cases=lost)[:, :5]
    assert_summarises(fit.estimate("years-lost", "age").table(), by_age)
    europe = np.array([1000, 15_000, 38_000, 26_500, 10_500]) / 91_000
    assert_summarises(fit.estimate("years-lost", [], standard="esp2013").table(), europe @ by_age)
    wide = pd.Series({"0-44": 3, "45-74": 1, "75+": 9})  # Each death still loses its own years.
    young, old = (
        lost[..., ages, :].sum((1, 2, 3)) / people[..., ages, :].sum((0, 1, 2))
        for ages in (slice(3), slice(3, 5))
    )
    assert_summarises(fit.estimate("years-lost", [], standard=wide).table(), (3 * young + old) / 4)
    early = (cases_of(fit)[..., :2, :] * [[14.5], [7]]).sum(-2) / people[:, :, :2].sum(-2)
    assert_summarises(fit.estimate("years-lost", before=15).table(), early)


def test_an_index_is_of_the_weighted_line_through_the_pooled_levels(fit):
    levels = areas_by_fifth()
    life = np.stack([life_table(pooled(fit, -4, x)) for x in levels], -1)
    people = np.stack([(fit.data.offset * x).sum((0, 2)) for x in levels], -1)
    ends = [line(life[:, t, j], people[t, j]) for t, j in np.ndindex(3, 2)]
    first, last = np.transpose(ends, (1, 2, 0))
    estimate = fit.estimate("life-expectancy", "time")
    slope = estimate.inequality("fifth")
    assert_summarises(slope.table(), last - first)
    assert (slope.table()["p_exceed"] == 0).all()
    assert_summarises(estimate.inequality("grade", "ratio").table(), last / first)  # D2 before D10
    gaps = (last - first).reshape(-1, 3, 2)
    assert_summarises(
        slope.contrast("time", 2003, 2001, "difference").table(), gaps[:, 2] - gaps[:, 0]
    )
    assert "slope index of inequality over fifth" in slope.definition


def test_an_index_is_of_any_measure_or_comparison_and_has_a_raw_value(fit):
    used = np.arange(9) > 0
    levels = areas_by_fifth(used)
    people = np.array([(fit.data.offset * x)[:, [0, 2], :, 0].sum() for x in levels])

    def index(cases):
        rates = np.stack([pooled(fit, (-4, -2), x, cases)[..., 0] for x in levels], -1)
        first, last = line(rates[:, 2] / rates[:, 0], people)
        return last - first

    change = fit.estimate("risk", [], where={"outcome": "f"}).contrast("time", 2003, 2001)
    table = change.inequality("partial").table()
    assert_summarises(table, index(cases_of(fit)))
    np.testing.assert_allclose(table["raw"], index(fit.data.observed[None]))
    assert "leaves out 14 cells with no partial" in cautions_of(change.inequality("partial"))


def test_an_index_cautions_on_an_end_below_zero_and_on_levels_with_no_order():
    risk = of_deaths().estimate("risk", [])
    assert "can be zero or less in 2 rows" in cautions_of(risk.inequality("age", "ratio"))
    assert "zero or less" not in cautions_of(risk.inequality("fifth", "ratio"))
    assert "zero or less" in cautions_of(risk.inequality("age", "ratio").trend())
    assert "in this order: m, n, s" in cautions_of(risk.inequality("region"))


def test_the_predictive_test_finds_a_gradient_that_the_model_lacks():
    model = mm.Model("none", "none", "none", family="poisson")
    flat = loaded(model, mm.read_data(table_of_deaths(), SQUARES, age="age"))
    for measure in ("life-expectancy", "years-lost"):
        said = cautions_of(flat.estimate(measure, []).inequality("fifth"))
        assert "almost never" in said and "covariates=['fifth']" in said


@pytest.mark.parametrize(
    ("periods", "days"),
    [
        ([2001, 2006], [365, 365]),
        (["2001-01", "2001-02"], [31, 28]),
        (["2001-01", "2002-01"], [31, 31]),
        (["2001-Q1"], [90]),
        (["2001-W02", "2001-W03"], [7, 7]),
        (["2001-01-08", "2001-01-15"], [7, 7]),
        (["2001-07-01", "2002-07-01"], [365, 365]),
        (["2001-2003", "2002-2004"], [1095, 1095]),
        (["before", "after"], [365, 365]),
    ],
)
def test_a_period_s_length_comes_from_its_label(periods, days):
    np.testing.assert_allclose(365 * lengths_in_years(periods), days, rtol=1e-3)


def test_rates_of_months_are_made_yearly_and_those_of_longer_spans_are_left():
    fit = of_deaths()
    months = altered(fit, periods=("2001-01", "2001-02", "2001-03"))
    years = fit.data.offset * np.array([31, 28, 31])[:, None, None] / 365
    lost = months.estimate("years-lost", "area")
    assert_summarises(
        lost.table(), (cases_of(fit) * LOSS).sum((2, 3)) / years[:, :, :5].sum((1, 2))
    )
    assert "each period's length" in lost.definition
    old = months.estimate("life-expectancy", [], at=85)
    assert_summarises(
        old.table(), years[:, :, 6].sum((0, 1)) / cases_of(fit)[..., 6, :].sum((1, 2))
    )
    spans = altered(fit, periods=("2001-2003", "2004-2006", "2007-2009"))
    life = spans.estimate("life-expectancy")
    assert_summarises(life.table(), life_table(pooled(fit, ())))
    assert "the population as person-years" in life.definition


def test_trials_are_the_people_alive_at_the_start():
    fit = with_ages()
    chance = pooled(fit, (-4, -3))[:, 3]
    assert_summarises(fit.estimate("life-expectancy", [], at=60).table(), 1 / chance - 0.5)


def test_an_early_open_band_odd_rates_and_an_empty_band_each_have_a_caution():
    assert "open age band starts at 60" in cautions_of(with_ages().estimate("life-expectancy", []))
    fit = of_deaths()
    one_cause = altered(fit, overall_rate=tuple(fit.data.reference.ravel() / 20))
    assert "deaths from all causes" in cautions_of(one_cause.estimate("life-expectancy", []))
    people = fit.data.population.copy()
    people[0, 0, 6] = 0
    life = altered(fit, population=people).estimate("life-expectancy")
    assert life.table()["mean"].isna().sum() == 2
    assert "2 rows with nobody in some age group, first for area A0" in cautions_of(life)


def test_bare_ages_are_lower_bounds_and_other_groups_must_follow_each_other():
    assert np.array(edges(["0", "1", "5", "10"])).tolist() == [[0, 1, 5, 10], [1, 5, 10, 11]]
    for labels, fault in [("0-4 10+", "absent"), ("0-9 5+", "overlap"), ("0+ old", "no ages")]:
        with pytest.raises(mm.InputError, match=fault):
            edges(labels.split())


LIFE = "life-expectancy"


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda x: x.estimate(LIFE, at=60), "none starts at 60"),
        (lambda x: x.estimate(LIFE, at="65"), "at must be"),
        (lambda x: x.estimate(LIFE, "age"), "cannot keep 'age'"),
        (lambda x: x.estimate(LIFE, where={"age": "..74"}).table(), "every age group"),
        (lambda x: x.estimate(LIFE).contrast("age", "0", "85+").table(), "every age group"),
        (lambda x: x.estimate(LIFE, standard="study"), "takes no standard"),
        (lambda x: altered(x, ages=(*AGES[:-1], "85-89")).estimate(LIFE), "open last age group"),
        (lambda x: altered(x, has_values=True).estimate(LIFE), "'life-expectancy' is for counts"),
        (lambda x: altered(x, rates=False).estimate("years-lost"), "'years-lost' needs the death"),
        (lambda x: with_missed_cases().estimate(LIFE), "'life-expectancy' needs the death rate"),
        (lambda x: x.estimate("years-lost", before=70), "'65-74' straddles 70"),
        (lambda x: x.estimate("years-lost", before=90), "'85\\+' straddles 90"),
        (lambda x: x.estimate("risk", at=65), "takes no at"),
        (lambda x: x.estimate().inequality("fifth").table(), "two levels of fifth"),
        (lambda x: x.estimate(where={"fifth": 1}).inequality("fifth"), "two or more levels"),
        (lambda x: x.estimate().inequality("area"), "no order"),
        (lambda x: x.estimate().inequality("fifth", "odds"), "Unknown scale"),
    ],
)
def test_what_has_no_meaning_is_refused(ask, message):
    with pytest.raises(mm.InputError, match=message):
        ask(of_deaths())


@pytest.mark.parametrize("measure", [LIFE, "years-lost"])
def test_figures_are_in_the_measure_s_unit(measure):
    fit = of_deaths()
    over_time = fit.estimate(measure, "time")
    figures = [over_time.plot(), fit.estimate(measure, "area").plot()]
    for figure in (*figures, over_time.inequality("fifth").plot()):
        assert_fits(figure)
    low, high = figures[0].axes[0].get_ylim()
    factor = 1 if measure == LIFE else 10 ** round(np.log10(high / over_time.table()["mean"][0]))
    assert low < factor * over_time.table()["mean"][0] < high < 3 * low


def test_the_command_has_a_flag_for_each(tmp_path, capsys):
    fit = of_deaths()
    fit.save(tmp_path / "fit.nc")
    for flags, estimate in {
        "life-expectancy --at 65": fit.estimate(LIFE, [], at=65),
        "years-lost --before 65 --inequality fifth --scale ratio": fit.estimate(
            "years-lost", [], before=65
        ).inequality("fifth", "ratio"),
        "life-expectancy --inequality fifth --contrast outcome m f": fit.estimate(LIFE, [])
        .inequality("fifth")
        .contrast("outcome", "m", "f", "difference"),
    }.items():
        assert main(["estimate", str(tmp_path), *flags.split(), "--by", ""]) in (0, 3)
        printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
        np.testing.assert_allclose(printed["mean"], estimate.table()["mean"], rtol=1e-4)


def test_under_reported_deaths_give_the_true_life_expectancy_and_a_raw_of_the_recorded():
    family = mm.UnderReported(intercept=mm.Prior("Normal", mu=1, sigma=0.1))
    data = mm.read_data(table_of_deaths().query("time == 2003"), SQUARES, age="age")
    fit = loaded(mm.Model("iid", family=family), data)
    life = fit.estimate("life-expectancy", [])
    table = life.table()
    assert_summarises(table, life_table(pooled(fit, (-4, -3))))
    np.testing.assert_allclose(table["raw"], life_table(pooled(fit, (-4, -3), cases=data.observed)))
    assert (table["upper"] < table["raw"]).all() and "true cases as deaths" in life.definition
    assert "almost never" not in cautions_of(life)
