"""Values that are not counts, with their standard errors. All the tables are simulated."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mmodels_pymc as mm
from mmodels_pymc.cli.check import check
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, strip
from tests.support.made_tables import PEOPLE, noted, saved, tidy

VALUES = np.arange(-5, 7) / 4
ERRORS = np.arange(1, 13) / 8


def survey():
    return tidy()[["area", "time"]].assign(estimate=VALUES, se=ERRORS)


def read(table, **options):
    return mm.read_data(table, strip(), **{"value": "estimate", "standard_error": "se"} | options)


def assert_survey(data):
    assert data.has_values and not data.rates
    assert data.lower.ravel().tolist() == data.upper.ravel().tolist() == VALUES.tolist()
    assert data.variance.ravel().tolist() == (ERRORS**2).tolist()


def with_cell(column, cell):
    """The survey with another text in the third row of a column."""
    table = survey().astype(object)
    table.loc[2, column] = cell
    return table


def test_values_have_equal_weights_and_no_notes():
    assert_survey(data := read(survey().iloc[::-1]))
    assert (data.expected == 1).all() and data.population is None
    assert not data.notes and set(data.covariates) == {"time"}
    assert_survey(mm.read_data(data.to_frame(), strip(), value="value", variance="variance"))


def test_no_column_is_taken_by_its_name():
    data = read(survey().assign(variance=ERRORS, expected=3.0, observed=2), standard_error=None)
    assert data.variance is None and (data.expected == 1).all()
    assert {"variance", "expected", "observed", "se"} <= set(data.covariates)
    counts = mm.read_data(tidy().assign(value=VALUES, variance=ERRORS), strip())
    assert not counts.has_values and {"value", "variance"} <= set(counts.covariates)


def test_a_file_with_decimal_commas_a_flag_and_a_total(tmp_path):
    text = survey().to_csv(index=False, sep=";", decimal=",").replace("-1,25", "-1,25*")
    data = read(saved(tmp_path, f"A survey\n{text}Total;2019;0,1;0,01\n"))
    assert_survey(data)
    assert noted(data, "Skipped the totals") and not noted(data, "case")


def test_a_file_with_no_header_may_start_with_a_negative_value(tmp_path):
    table = survey().query("time == 2019")[["area", "estimate"]]
    path = saved(tmp_path, table.to_csv(index=False, header=False))
    data = read(path, columns="area,estimate", standard_error=None)
    assert data.lower.ravel().tolist() == VALUES[::3].tolist()


def test_columns_for_each_period_or_outcome():
    table = survey().pivot(index="area", columns="time")
    table = table.set_axis([f"{x}_{year}" for x, year in table.columns], axis=1)
    assert_survey(read(table, wide="time"))
    names = {"value": list(table.columns[:3]), "standard_error": list(table.columns[3:])}
    assert_survey(data := read(table, **names))
    assert data.shape == (4, 1, 3)
    with pytest.raises(mm.InputError, match="standard_error must name a column for each"):
        read(table, **names | {"standard_error": "se_2019"})


def test_age_groups_are_an_axis_and_give_no_rates():
    table = survey().assign(time=["0-4", "5-9", "10+"] * 4, population=9)
    assert_survey(data := read(table.rename(columns={"time": "group"}), age="group"))
    assert data.shape == (4, 1, 3, 1)


def test_an_unsampled_area_takes_its_weight_and_covariates_from_a_second_table():
    people = pd.DataFrame({"area": TOWNS, "population": PEOPLE, "rain": [1.0, 2, 3, 4]})
    assert noted(read(survey()[:9], population_table=people), "absent='missing'")
    data = read(survey()[:9], population_table=people, absent="missing")
    assert data.expected[:, 0, 0].tolist() == data.population[:, 0, 0].tolist() == PEOPLE
    assert data.covariates["rain"][3, 0, 0] == 4 and np.isnan(data.lower[3]).all()


def test_a_marker_is_missing_and_a_zero_error_is_kept():
    data = read(with_cell("estimate", "*"))
    assert np.isnan(data.lower[0, 2, 0]) and noted(data, "'*'", "missing")
    assert read(with_cell("se", 0)).variance[0, 2, 0] == 0


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (with_cell("se", None), {}, "'se', in row 2 .* is no standard error"),
        (with_cell("se", -1), {}, "'se', in row 2 .* is negative"),
        (with_cell("estimate", "<5"), {}, "'estimate', in row 2 .* is not a number"),
        (survey().assign(estimate=np.nan), {}, "The table has no value"),
        (survey().assign(population=[0] + [5] * 11), {}, "'population', in row 0 .* not positive"),
        (pd.concat([survey(), survey()[:1]]), {}, r"Duplicate cell.* Remove one\.$"),
        (pd.concat([survey().assign(sex=x) for x in "FM"]), {}, "Use outcome='sex' or keep one"),
        (survey(), {"recode": {TOWNS[0]: TOWNS[1]}}, "recode joins areas that each have a value"),
        (survey().assign(time=["2020-01", "2020-02", "2020-03"] * 4), {"step": "year"}, "added up"),
        (survey(), {"variance": "se"}, "With standard_error, variance would not be used"),
        (survey(), {"value": None}, "standard_error is for values"),
        (survey(), {"value": "estimat"}, "value='estimate'"),
        (survey(), {"absent": "zero"}, "absent='missing'"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(mm.InputError, match=message):
        read(table, **options)


FOR_COUNTS = dict.fromkeys(["observed", "expected", "trials", "strata", "reference_rates"], "x")
FOR_COUNTS |= dict.fromkeys(["rates", "cumulative", "incidents"], True)
FOR_COUNTS |= {"suppressed": "1-9", "blank": "zero", "coordinates": "x,y"}


@pytest.mark.parametrize("name", FOR_COUNTS)
def test_an_option_for_counts_is_refused_by_name(name):
    with pytest.raises(mm.InputError, match=f"^{name} is for counts"):
        read(survey(), **{name: FOR_COUNTS[name]})


@pytest.mark.parametrize("flag", ["--standard-error", "--variance"])
def test_the_command_describes_values(flag, tmp_path):
    path = saved(tmp_path, survey())
    result = CliRunner().invoke(check, [str(path), "--value", "estimate", flag, "se"])
    assert result.exit_code == 0 and "0.125" in result.output and "Cases" not in result.output
