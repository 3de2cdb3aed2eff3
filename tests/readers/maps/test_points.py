"""Placing simulated incidents in made-up polygons."""

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import mmodels_pymc as mm
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, reader, square, strip

X, Y = np.array([-2.5, -1.5, -0.5, 0.5]), np.full(4, 52.5)


def england(**columns):
    return strip(TOWNS, *(square(x - 0.5, 52) for x in X), crs=4326, **columns)


def place(shapes, x, y, crs=None, **options):
    notes = []
    return reader(shapes, **options).place(x, y, crs, notes, ("lon", "lat")), notes


@given(st.integers(0, 999))
def test_points_fall_where_a_spatial_join_puts_them(seed):
    rng = np.random.default_rng(seed)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(rng.random((30, 2)))))
    cells = shapely.intersection(cells, square(0.02, 0.02, 0.96, 0.96))
    shapes = strip([f"a{n % 20}" for n in range(30)], *cells)
    shapes = shapes[~shapes.is_empty]
    x, y = rng.random((2, 2000))
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(x, y), crs=shapes.crs)
    expected = points.sjoin(shapes, how="left")["name"].fillna("").tolist()
    found, _ = place(shapes, x, y, "EPSG:3857")
    assert [label if isinstance(label, str) else "" for label in found] == expected


def test_points_that_are_left_out_are_counted_by_cause():
    x, y = np.r_[np.tile(X, 5), 9, 52.5, np.nan, 0, 0, 0], np.r_[np.tile(Y, 5), 9, 0.5, 52, 0, 0, 0]
    found, notes = place(england(), x, y)
    assert found[:20].tolist() == TOWNS * 5 and found[20:].isna().all()
    causes = ["2 incidents outside", "1 incident with no", "3 incidents at (0, 0)", "1 would fall"]
    assert all(cause in note for cause, note in zip(causes, notes, strict=True))


def test_a_point_on_a_border_counts_once_whatever_the_order_of_the_map():
    for shapes in (england(), england()[::-1]):
        found, _ = place(shapes, np.array([-2.0]), np.array([52.5]))
        assert found.tolist() == ["Arle"] and found.categories.tolist() == TOWNS


def test_coordinates_are_converted_to_the_maps_system():
    grid = geopandas.points_from_xy(X, Y, crs=4326).to_crs(27700)
    assert place(england().to_crs(27700), X, Y)[0].tolist() == TOWNS
    assert place(england(), grid.x, grid.y, "EPSG:27700")[0].tolist() == TOWNS
    assert place(england(), X % 360, Y)[0].tolist() == TOWNS
    with pytest.raises(mm.InputError, match=r"No incident falls.*crs='EPSG:27700'"):
        place(england().to_crs(27700), grid.x, grid.y)
    with pytest.raises(mm.InputError, match="not a coordinate system"):
        place(england(), X, Y, "the grid")


@pytest.mark.parametrize("crs", [4326, 27700])
def test_swapped_coordinates_are_refused(crs):
    with pytest.raises(mm.InputError, match=r"swapped.*coordinates=\['lat', 'lon'\]"):
        place(england().to_crs(crs), Y, X)


def test_the_map_supplies_the_labels():
    assert place(england(fid=range(4)), X, Y)[0].tolist() == TOWNS
    assert place(england(), X, Y, recode={"Deal": "Arle"})[0].tolist() == [*TOWNS[:3], "Arle"]
    islands = england(code=[7, 5, 3, 9]).replace("Deal", "Arle")
    with pytest.raises(mm.InputError, match="map_id="):
        place(islands, X, Y)
    assert place(islands, X, Y, map_id="code")[0].tolist() == list("7539")
    with pytest.raises(mm.InputError, match="need a map of polygons"):
        place({"a": []}, X, Y)
