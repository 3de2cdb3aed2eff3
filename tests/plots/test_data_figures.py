"""The figures that need no fit, against sums of the table's own rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.support import drawn
from tests.support.drawn import assert_coloured, bars, close_figures  # noqa: F401
from tests.support.new_fits import AGES, AREAS, SQUARES, grid
from validation.small_maps import grid_pairs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def table():
    frame, i, t, a, _ = grid(area=AREAS, time=[2001, 2002, 2003], age=AGES, outcome=["a", "b"])
    rng = np.random.default_rng(0)
    frame["population"] = rng.integers(20_000, 90_000, len(i))
    frame["observed"] = rng.poisson(frame["population"] * 1e-4 * (1 + a)).astype(float)
    return frame.assign(x=rng.normal(size=9)[i], z=rng.normal(size=(9, 3))[i, t], flat=1.0)


@pytest.fixture(scope="module")
def data(table):
    return mm.read_data(table, SQUARES, age="age")


def sums(data, by, rows="outcome == 'b'"):
    known = (
        data.crude()
        .assign(population=data.population.ravel())
        .dropna(subset="observed")
        .query(rows)
    )
    return known.groupby(by)[["observed", "expected", "population"]].sum()


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("counts", "observed"),
        ("ratios", "observed / expected"),
        ("rates", "1e5 * observed / population"),
    ],
)
def test_maps_and_trends_are_of_summed_counts(data, name, formula):
    draw = getattr(data.plot, name)
    figure = draw(outcome="b", time=2002)
    wanted = sums(data, "area", "outcome == 'b' and time == 2002").eval(formula)
    assert_coloured(figure.axes[0], *bars(figure), wanted)
    for by in ("time", "age"):
        line = draw(by, outcome="b").axes[0].lines[0]
        np.testing.assert_allclose(line.get_ydata(), sums(data, by).eval(formula))
    ax = draw(areas=["A7", "A2"], outcome="b").axes[1]
    wanted = sums(data, "time", "outcome == 'b' and area == 'A2'").eval(formula)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), wanted)
    assert ax.get_title() == "A2"
    drawn.assert_fits(draw())


def test_missing_suppressed_and_zero_counts_are_told_apart(table):
    counts = table["observed"].astype(int).astype(str)
    for area, value in (("A0", None), ("A1", "0")):
        counts[table["area"] == area] = value
    counts[table.eval("area == 'A2' and age == '60+' and time == 2002")] = "<5"
    data = mm.read_data(table.assign(observed=counts), SQUARES, age="age")
    figure = data.plot.ratios(outcome="b", time=2002)
    assert drawn.legend(figure) == ["No cases", "No count", "Some counts are missing or suppressed"]
    assert [len(x.get_paths()) for x in figure.axes[0].collections] == [8, 1, 1]
    thin = data.plot.rates("time", outcome="b").axes[0].lines[1]
    wanted = sums(data, "time").eval("1e5 * observed / population")
    np.testing.assert_allclose(thin.get_ydata()[::2], wanted[::2])
    assert data.plot.ratios(areas="A1").axes[0].get_yscale() == "linear"


def test_a_covariate_is_drawn_along_the_axes_on_which_it_varies(data, table):
    figure = data.plot.covariate("x")
    assert len(figure.axes) == 2
    assert_coloured(figure.axes[0], *bars(figure), table.groupby("area")["x"].first())
    figure = data.plot.covariate("z")
    assert [ax.get_title() for ax in figure.axes[:-1]] == ["2001", "2002", "2003"]
    wanted = table.query("time == 2003").groupby("area")["z"].first()
    assert_coloured(figure.axes[2], *bars(figure), wanted)
    figure = data.plot.covariate("region")
    assert drawn.names(figure.axes[1]) == ["m", "n", "s"]
    assert_coloured(figure.axes[0], *bars(figure), np.repeat([1, 0, 2], 3))


def test_correlations_between_covariates(data, table):
    (text,) = data.plot.covariate_correlations().axes[0].texts
    assert float(text.get_text().replace("−", "-")) == round(table["x"].corr(table["z"]), 2)


def test_correlations_leave_out_a_column_of_periods_unless_it_is_named(table):
    data = mm.read_data(table.rename(columns={"time": "year"}), SQUARES, time="year", age="age")
    assert len(data.plot.covariate_correlations().axes[0].texts) == 1
    assert len(data.plot.covariate_correlations(["x", "z", "year"]).axes[0].texts) == 3


def test_morans_scatterplot_has_the_tabulated_slope(data):
    pooled = mm.read_data(sums(data, "area").reset_index(), SQUARES)
    wanted = f"Moran's I = {pooled.autocorrelation()['moran_i'][0]:.2f}"
    assert pooled.plot.moran().axes[0].get_title() == wanted
    assert data.plot.moran().axes[1].get_title() == f"b: {wanted}"


def test_many_areas_without_polygons_are_put_in_order():
    areas = sorted(set(np.ravel(pairs := grid_pairs(10, 12))))
    frame, i, _ = grid(area=areas, time=[2001, 2002])
    frame = frame.assign(observed=np.random.default_rng(1).permutation(120)[i] + 1, expected=50.0)
    plot, ratios = mm.read_data(frame, pairs).plot, np.arange(1, 121) / 50
    np.testing.assert_allclose(plot.ratios("area").axes[0].lines[0].get_ydata(), ratios)
    figure = plot.ratios()
    assert_coloured(figure.axes[0], *bars(figure), np.c_[ratios, ratios][::-1])
    with pytest.raises(mm.InputError, match="too many combinations"):
        mm.read_data(frame.assign(x=np.arange(240)), pairs).plot.counts(["area", "x"])


def test_one_area_has_a_trend_and_trials_give_proportions():
    frame = pd.DataFrame({"time": [1, 2, 3], "observed": [5, 10, 30], "n": 50})
    figure = mm.read_data(frame, trials="n").plot.rates()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), [0.1, 0.2, 0.6])
    assert figure.get_supylabel() == "Crude proportion"


def test_what_cannot_be_drawn_is_refused(data):
    refusals = {
        "Rates need a population": lambda: replace(data, population=None).plot.rates(),
        "Unknown covariate 'w'": lambda: data.plot.covariate("w"),
        "only on a map": lambda: replace(data, geometry=None).plot.covariate("region"),
        "'region' is not a number": lambda: data.plot.covariate_correlations(["x", "region"]),
        "at least two columns": lambda: data.plot.covariate_correlations("x"),
        "Unknown key of this figure 'age'": lambda: data.plot.counts(age="60+"),
        "Unknown axis or column": lambda: data.plot.counts("year"),
    }
    for message, draw in refusals.items():
        with pytest.raises(mm.InputError, match=message):
            draw()
