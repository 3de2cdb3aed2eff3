"""Neighbours of a higher order, and the lag of the counts, against libpysal. Simulated data."""

import numpy as np
import pytest
from libpysal import weights

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.model.design import Design
from tests.conftest import SIMULATED
from validation.small_maps import grid_pairs, small_study, with_counts


def as_w(data):
    return weights.W.from_sparse(data.neighbours.adjacency)


@pytest.mark.filterwarnings("ignore:The weights matrix")
@pytest.mark.parametrize("order", [2, 3])
def test_higher_orders_are_those_of_libpysal(order):
    first = small_study(grid=(5, 6), pieces=True)
    data = mm.read_data(first.to_frame(), grid_pairs(5, 6, True), neighbour_order=order)
    expected = weights.higher_order_sp(first.neighbours.adjacency.tocsr(), order, lower_order=True)
    with_island = np.pad(expected.sparse.toarray(), (1, 0))  # libpysal drops it.
    np.testing.assert_array_equal(data.neighbours.adjacency.toarray(), with_island)
    assert f"Areas that are up to {order} links apart were taken as neighbours." in data.notes


def test_the_command_line_takes_the_order_for_polygons(capsys):
    files = [str(SIMULATED / "counts.csv"), "--map", str(SIMULATED / "map.geojson")]
    assert main(["check", *files, "--neighbour-order", "2"]) == 0
    links = mm.datasets.simulated().neighbours.adjacency.toarray()
    pairs = np.count_nonzero(np.triu(links + links @ links, 1))
    assert f"neighbour pairs: {pairs}\n" in capsys.readouterr().out


def test_an_order_that_means_nothing_is_refused():
    table, pairs = small_study().to_frame(), grid_pairs(3, 4)
    for options, message in (
        ({"map": pairs, "neighbour_order": 0}, "at least 1"),
        ({"neighbour_order": 2}, "needs neighbours"),
        ({"map": pairs.assign(weight=2.0), "weighted": True, "neighbour_order": 2}, "no weights"),
    ):
        with pytest.raises(mm.InputError, match=message):
            mm.read_data(table, **options)


def test_the_lag_of_the_counts_is_their_mean_over_the_neighbours():
    data, family = small_study(), mm.NegativeBinomial(spatial_lag="counts")
    model = mm.Model(spatial_lag="counts", family=family)
    assert mm.Model.from_dict(model.to_dict()) == model
    assert "spatial lag of the counts" in str(model)
    design, w = Design(model.resolve(data), data), as_w(data)
    w.transform = "r"
    expected = weights.lag_spatial(w, data.observed.reshape(12, -1)).reshape(data.shape)
    for regression in (design.regression, design.predictors[0][1]):
        np.testing.assert_allclose(regression.columns[0].values, expected)
    with pytest.raises(mm.InputError, match="cannot generate"):
        model.simulate(data)
    with pytest.raises(mm.InputError, match="'counts'"):
        mm.Model(spatial_lag="count")


def test_an_island_s_lag_is_the_mean_of_the_known_counts():
    data = small_study(pieces=True)
    data = with_counts(data, data.observed, (np.arange(12) == 5)[:, None, None])
    (lag,) = Design(mm.Model(spatial_lag="counts").resolve(data), data).regression.columns
    np.testing.assert_allclose(lag.values[0], np.nanmean(data.observed, axis=0))
