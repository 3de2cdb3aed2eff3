"""What a figure draws is what the table of the same name holds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.explore import imputed_counts
from tests.conftest import ROOT
from tests.support import drawn
from tests.support.drawn import assert_coloured, bars, close_figures  # noqa: F401
from tests.support.new_fits import of_one_area, with_ages, with_missed_cases

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning:tests.plots.test_table_figures", "error::RuntimeWarning"
)
ENDS = ["lower", "mean", "upper"]


@pytest.fixture(scope="module")
def fit():
    """Six areas, three years, two outcomes, and a cell with no estimate."""
    return mm.load(ROOT / "tests" / "saved" / "format_1.nc")


def one_period():
    return mm.load(ROOT / "tests" / "saved" / "format_2_one_period.nc")


def without_polygons(fit):
    return replace(fit, data=replace(fit.data, geometry=None))


def test_exceedance_against_the_period(fit):
    figure = fit.plot.exceedance("arson", 2002, reference="period")
    table = fit.risks(reference="period").query("outcome == 'arson' and time == 2002")
    assert_coloured(figure.axes[0], *bars(figure), table["p_exceed"])
    assert "same period" in figure.axes[-1].get_ylabel()


def test_exceedance_of_an_age_group_against_its_period():
    figure = with_ages().plot.exceedance("a", 2003, age="60+", reference="period")
    table = with_ages().risks(reference="period")
    table = table.query("outcome == 'a' and time == 2003 and age == '60+'")
    assert_coloured(figure.axes[0], *bars(figure), table["p_exceed"])
    assert "P(proportion >" in figure.axes[-1].get_ylabel()


@pytest.mark.parametrize("quantity", ["risk", "cases", "excess"])
def test_totals_over_areas_are_maps_and_over_time_trends(fit, quantity):
    figure = fit.plot.aggregate("area", quantity, outcome="arson")
    table = fit.aggregate("area", quantity).query("outcome == 'arson'")
    assert_coloured(figure.axes[0], bars(figure)[0], table["mean"])
    assert len(bars(figure)) == 1 + ("p_exceed" in table)

    figure = fit.plot.aggregate("time", quantity, 0.5, outcome="arson")
    table = fit.aggregate("time", quantity, 0.5).query("outcome == 'arson'")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), table["mean"])
    np.testing.assert_allclose(drawn.band(figure.axes[0]), table[["lower", "upper"]])
    assert "50% band" in figure.get_supylabel()


def test_totals_by_a_column_are_intervals_unless_the_areas_are_kept():
    fit = with_ages()
    figure, table = fit.plot.aggregate("region"), fit.aggregate("region")
    names, ends = drawn.rows(figure.axes[0])
    assert names == ["m", "n", "s"] and "not standardised" in figure.get_supxlabel()
    np.testing.assert_allclose(ends, table.query("outcome == @fit.data.outcomes[0]")[ENDS])
    figure = fit.plot.aggregate(["region", "area"], outcome="a")
    assert_coloured(
        figure.axes[0], bars(figure)[0], fit.aggregate("area").query("outcome == 'a'")["mean"]
    )


def test_keys_in_any_order_meet_the_right_cells():
    fit = with_ages()
    figure = fit.plot.aggregate(["age", "time", "area"], outcome="a", time=2002, age="20-39")
    table = fit.risks().query("outcome == 'a' and time == 2002 and age == '20-39'")
    assert_coloured(figure.axes[0], bars(figure)[0], table["mean"])
    assert np.sqrt(np.prod(bars(figure)[0].ax.get_ylim())) == pytest.approx(
        fit.data.reference[1, fit.data.outcomes.index("a")]
    )


def test_without_polygons_areas_are_rows_with_the_highest_first(fit):
    figure = without_polygons(fit).plot.aggregate("area", outcome="arson")
    table = fit.aggregate("area").query("outcome == 'arson'").sort_values("mean", ascending=False)
    names, ends = drawn.rows(figure.axes[0])
    assert names == list(table["area"])
    np.testing.assert_allclose(ends, table[ENDS])


def test_a_change_is_mapped_beside_the_chance_of_a_rise(fit):
    figure, table = fit.plot.change(2001, 2003), fit.change(2001, 2003)
    for j, outcome in enumerate(fit.data.outcomes):
        own = table[table["outcome"] == outcome]
        assert_coloured(figure.axes[2 * j], bars(figure)[0], own["mean"])
        assert_coloured(figure.axes[2 * j + 1], bars(figure)[1], own["p_exceed"])
    assert bars(figure)[0].ax.get_ylabel() == "Risk in 2003 ÷ risk in 2001"
    assert "No estimate" in drawn.legend(figure)


def test_what_rests_on_no_count_is_marked():
    plot = with_missed_cases().plot
    assert drawn.legend(plot.change(2001, 2007)) == ["A count is missing, so predicted"]
    assert plot.aggregate(["area", "time"], outcome="a").axes[6].get_title() == "2007 (forecast)"
    figure = plot.aggregate("time", "unrecorded", outcome="a")
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).tolist() == [False] * 6 + [True]
    assert figure.get_supylabel().startswith("Unrecorded cases")
    assert plot.ranks().axes[0].get_title().endswith("2006")


def test_standardised_rates_are_in_their_unit():
    fit = of_one_area()
    figure = fit.plot.standardised("esp2013", outcome="c")
    table = fit.standardised("esp2013").query("outcome == 'c'")
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), 1000 * table["mean"])
    assert figure.get_supylabel().startswith("Rate per 1,000, standardised")
    figure = with_ages().plot.standardised("who2000", "area", outcome="a")
    table = with_ages().standardised("who2000", "area").query("outcome == 'a'")
    assert_coloured(figure.axes[0], bars(figure)[0], table["mean"])
    assert figure.axes[2].get_ylabel().startswith("Proportion")


def test_ranks_list_the_leaders_or_follow_chosen_areas():
    fit = with_ages()
    table = fit.ranks(2).query("outcome == 'a' and age == '60+'")
    ax = fit.plot.ranks(2, outcome="a", age="60+").axes[0]
    leaders = table.query("time == 2003").sort_values(["p_top", "mean"], ascending=[False, True])[
        :7
    ]
    names, ends = drawn.rows(ax)
    assert names == list(leaders["area"])
    np.testing.assert_allclose(ends, leaders[ENDS])
    assert drawn.names(ax.child_axes[0]) == [f"{p:.2f}" for p in leaders["p_top"]]
    (ax,) = fit.plot.ranks(2, outcome="a", age="60+", areas="A8").axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), table.query("area == 'A8'")["mean"])
    assert ax.yaxis_inverted()


@pytest.mark.parametrize("joint", [False, True])
def test_only_the_listed_cells_are_coloured(joint):
    fit, only = with_ages(), {} if joint else {"outcome": "a"}
    table = fit.hotspots(0.1, joint)
    own = table.query("time == 2002 and age == '60+'" + " and outcome == 'a'" * (not joint))
    usual = 1 if joint else fit.data.reference[3, fit.data.outcomes.index("a")]
    ratios = own.set_index("area")["mean"].reindex(fit.data.areas) / usual
    figure = fit.plot.hotspots(0.1, joint, time=2002, age="60+", **only)
    assert_coloured(figure.axes[0], *bars(figure), ratios)
    assert figure.get_suptitle().startswith(f"{len(table)} ")
    figure = without_polygons(fit).plot.hotspots(0.1, joint, age="60+", **only)
    column = ratios[drawn.names(figure.axes[0])]
    assert_coloured(figure.axes[0], *bars(figure), np.c_[column * np.nan, column, column * np.nan])


def test_an_empty_list_of_hot_spots_says_so(fit):
    tree = fit.tree.copy()
    tree["posterior"]["log_risk"] = tree["posterior"]["log_risk"] - 5
    low = replace(fit, tree=tree)
    assert low.hotspots().empty and low.plot.hotspots().get_suptitle().startswith("0 hot spots")


def test_surprises_are_drawn_at_their_probabilities():
    table, ax = with_ages().surprises(5), with_ages().plot.surprises(5).axes[0]
    np.testing.assert_allclose(
        10 ** ax.collections[1].get_offsets()[:, 0], table["tail_probability"]
    )
    assert drawn.names(ax)[0] == ", ".join(map(str, table.iloc[0, :4]))


def next_years(fit):
    rows = fit.data.to_frame().query("time == 2003").drop(columns=["observed", "expected"])
    return pd.concat([rows.assign(time=year) for year in (2004, 2005)])


def test_the_forecast_of_an_area_is_the_tabulated_one():
    fit = with_missed_cases()
    area, outcome, past = fit.data.areas[3], fit.data.outcomes[1], len(fit.data.periods)
    future = pd.DataFrame({"time": fit.data.periods[-1] + np.array([1, 2]), "x": 0.5})
    table = fit.forecast(2, future, 0.8).query("area == @area and outcome == @outcome")
    figure = fit.plot.forecast(2, future, 0.8, areas=[fit.data.areas[5], area])
    ax = figure.axes[3]
    assert ax.get_title() == f"{area}, {outcome}"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), imputed_counts(fit.data)[3, :, 1])
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.c_[[past, past + 1], table["mean"]])
    np.testing.assert_allclose(drawn.band(ax), table[["lower", "upper"]])
    assert figure.get_supylabel() == "Recorded cases"
    assert "Forecast: mean and 80% interval" in drawn.legend(figure)


@pytest.mark.parametrize("areas", [None, "A4"])
def test_a_forecast_adds_up_counts_and_not_intervals(areas):
    fit = with_ages()
    table = fit.forecast(2, next_years(fit)).query("outcome == @fit.data.outcomes[0]")
    table = table[table["area"] == areas] if areas else table
    sums = table.groupby("time")[ENDS].sum()
    figure = fit.plot.forecast(2, next_years(fit), areas=areas)
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), sums["mean"])
    lower, upper = drawn.band(figure.axes[0]).T
    assert (sums["lower"] < lower).all() and (upper < sums["upper"]).all()
    assert "Some counts are missing or suppressed" in drawn.legend(figure)
    drawn.assert_fits(figure)


def test_residuals_and_fitted_risks(fit):
    table = fit.risks().query("outcome == 'arson' and time == 2002")
    mean = table["mean"] * table["expected"]
    sd = np.sqrt(mean + mean**2 / float(fit.tree["posterior"]["dispersion"].median()))
    figure = fit.plot.residuals(outcome="arson", time=2002)
    assert_coloured(figure.axes[0], *bars(figure), (table["observed"] - mean) / sd)
    table = fit.risks().query("outcome == @fit.data.outcomes[0]").dropna()
    points = fit.plot.observed_against_predicted(risks=True).axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points, np.c_[table["mean"], table["observed"] / table["expected"]])


@pytest.mark.parametrize(
    "draw",
    [
        lambda: with_ages().plot.hotspots(),
        lambda: with_ages().plot.standardised("us2000", "area"),
        lambda: with_ages().plot.surprises(),
        lambda: without_polygons(with_ages()).plot.exceedance(reference="period"),
        lambda: with_missed_cases().plot.ranks(1),
        lambda: of_one_area().plot.change(2001, 2006),
        lambda: of_one_area().plot.hotspots(),
        lambda: one_period().plot.aggregate("area", "excess"),
        lambda: one_period().plot.ranks(3),
        lambda: of_one_area().plot.residuals(),
    ],
)
def test_nothing_is_clipped(draw):
    drawn.assert_fits(draw())


def test_what_cannot_be_drawn_is_refused(fit):
    refusals = {
        "Did you mean 'areas'": lambda: fit.plot.aggregate("area", area="Bern"),
        "Unknown key of this figure 'time'": lambda: fit.plot.change(2001, 2003, time=2001),
        "Unknown area 'Bonn'": lambda: fit.plot.ranks(areas=["Bonn"]),
        "Unknown reference": lambda: fit.plot.exceedance(reference="year"),
        "rate of each age group": lambda: fit.plot.standardised("esp2013"),
        "True or False": lambda: fit.plot.hotspots(joint="yes"),
        "several periods": lambda: one_period().plot.forecast(1),
        "cannot list": lambda: with_ages().plot.surprises(1000),
        "have no exact count": lambda: with_missed_cases().plot.residuals(time=2007),
        "nothing to rank": lambda: of_one_area().plot.ranks(),
        "one area": lambda: of_one_area().plot.exceedance(reference="period"),
    }
    for message, draw in refusals.items():
        with pytest.raises(mm.InputError, match=message):
            draw()


def test_a_difference_between_ratios_of_rates_is_not_drawn_per_so_many_people():
    shares = of_one_area().estimate(by="time").relative("time")
    gap = shares.contrast("outcome", "a", "b", "difference")
    figure = gap.plot()
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), gap.table()["mean"])
    assert " per " not in figure.get_supylabel()
