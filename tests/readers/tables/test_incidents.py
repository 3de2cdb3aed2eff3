"""Lists of simulated incidents, and dates gathered into periods."""

import geopandas
import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, strip
from tests.support.made_tables import CASES, assert_tidy, fates, noted, read, saved, tidy


def incidents():
    rows = tidy().loc[tidy().index.repeat(tidy()["observed"])].reset_index(drop=True)
    seconds = np.random.default_rng(1).integers(0, 365 * 86400, len(rows))
    moments = pd.to_datetime(rows["time"].astype(str), format="%Y") + pd.to_timedelta(seconds, "s")
    return rows.drop(columns="observed").assign(time=moments, reference=rows.index)


@pytest.mark.parametrize(
    "form",
    [
        None,
        "%m/%d/%Y %I:%M:%S %p",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%d.%m.%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%b %d, %Y %I%p",
    ],
)
def test_dates_are_gathered_in_any_form(form, tmp_path):
    frame = incidents()
    source = saved(tmp_path, frame.assign(time=frame["time"].dt.strftime(form))) if form else frame
    assert_tidy(data := read(source, incidents=True, step="year"))
    assert fates(data) == (CASES, 0, 0)


@pytest.mark.parametrize(("step", "rule"), [("week", "W"), ("month", "MS"), ("quarter", "QS")])
def test_each_step_counts_as_pandas_does(step, rule):
    data = read(incidents(), incidents=True, step=step)
    right = incidents().resample(rule, on="time").size()
    assert data.observed.sum(axis=(0, 2)).tolist() == right.tolist()
    assert data.in_likelihood.all()


def test_a_list_says_which_option_it_needs():
    with pytest.raises(mm.InputError, match=r"incidents=True.$"):
        read(incidents())
    with pytest.raises(mm.InputError, match=r"step='month'.$"):
        read(incidents(), incidents=True)
    with pytest.raises(mm.InputError, match=r"observed='observed'.$"):
        read(tidy(), incidents=True)
    assert_tidy(read(tidy(), incidents=True, observed="observed"))


def test_outcomes_with_no_population_and_rows_that_lack_a_key():
    frame = incidents().drop(columns="population").query("area != 'Deal'")
    frame = frame.assign(kind=np.resize(["arson", "theft"], len(frame)), coast=frame["area"] > "C")
    frame.loc[0, "time"], frame.loc[1, "area"] = pd.NaT, None
    data = read(frame, incidents=True, step="year", outcome="kind")
    assert fates(data) == (210, 0, 2) and (data.observed[3] == 0).all()
    np.testing.assert_allclose(data.expected, 105 / 12)
    assert noted(data, "equal exposure") and list(data.covariates) == ["time", "kind", "coast"]


def test_an_incomplete_period_is_noted_and_can_be_left_out():
    frame = incidents().query("time < '2021-07'")
    assert noted(read(frame, incidents=True, step="year"), "incomplete", ": 2021.")
    assert read(frame, incidents=True, step="year", exclude={"time": 2021}).periods == (2019, 2020)


def points():
    frame = incidents()
    east = frame["area"].map(TOWNS.index) / 100 + 10.005
    return frame.drop(columns="area").assign(lon=east, lat=50.005)


DEGREES = strip(crs=4326).pipe(
    lambda x: x.set_geometry(x.geometry.affine_transform([0.01, 0, 0, 0.01, 10, 50]))
)
PLACED = {"map": DEGREES, "incidents": True, "step": "year"}


def test_points_are_placed_and_the_rest_counted(tmp_path):
    strays = points()[:4].assign(lon=[0, np.nan, 11, 11], lat=[0, np.nan, 50, 51])
    frame = pd.concat([points(), strays])
    for options in ({}, {"sep": ";", "decimal": ","}):
        path = saved(tmp_path, frame.to_csv(index=False, **options))
        assert_tidy(data := read(path, **PLACED, coordinates="lon,lat"))
        assert fates(data) == (CASES, 0, 4) and noted(data, "(0, 0)")
    typed = points().astype({"lat": str}).replace("50.005", "５０．００５")
    assert_tidy(read(typed, **PLACED, coordinates="lon,lat"))
    with pytest.raises(mm.InputError, match=r"coordinates=\['lon', 'lat'\]"):
        read(frame, **PLACED, coordinates="lat,lon")


def test_projected_points_and_a_layer_of_points(tmp_path):
    frame = points()
    shapes = geopandas.points_from_xy(frame.pop("lon"), frame.pop("lat"), crs=4326).to_crs(32632)
    metres = frame.assign(x=shapes.x, y=shapes.y)
    assert_tidy(read(metres, **PLACED, coordinates=["x", "y"], crs="EPSG:32632"))
    geopandas.GeoDataFrame(frame, geometry=shapes).to_file(tmp_path / "points.gpkg")
    assert_tidy(read(tmp_path / "points.gpkg", **PLACED))


def test_counts_of_short_periods_add_and_their_populations_do_not():
    frame = tidy().assign(time=["2020-02", "2020-03", "2020-04"] * 4)
    data = read(frame, step="quarter")
    assert data.periods == ("2020-Q1", "2020-Q2") and noted(data, "incomplete")
    assert data.observed[0].ravel().tolist() == [23, 17]
    assert data.population[0].ravel().tolist() == [30_000] * 2
    with pytest.raises(mm.InputError, match=r"absent='zero'.$"):
        read(frame[1:], step="quarter")
    with pytest.raises(mm.InputError, match="longer than a week"):
        read(frame, step="week")


def test_spellings_add_up_and_no_month_is_passed_over(tmp_path):
    text = "area,time,kind\nArle,2021-01,Theft\nARLE,2021-01,theft\nBrill,2021-03,Theft\n"
    text += "Deal,2021-03,Arson"
    data = read(saved(tmp_path, text), incidents=True, outcome="kind", where={"kind": ["THEFT"]})
    assert data.observed[..., 0].tolist() == [[2, 0, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]]
    path = saved(tmp_path, "area\nOld Town\nOld Town\nBrill\n")
    assert read(path, map=None, incidents=True).observed.ravel().tolist() == [1, 2]


def test_joined_areas_are_not_left_with_the_population_of_one():
    frame = incidents().query("area != 'Deal' or time < '2021'")
    data = read(frame, incidents=True, step="year", recode={"Deal": "Cowes"})
    assert noted(data, "In 1 cell only some", "population_table=")


def test_too_many_cells_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("mmodels_pymc.readers.files.MOST_CELLS", 1000)
    with pytest.raises(mm.InputError, match=r"251 of reference make 3,012 cells"):
        read(incidents(), incidents=True, step="year", outcome="reference")
