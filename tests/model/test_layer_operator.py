"""A layer's sparse matrix is the same map as the one that the equations apply."""

import numpy as np
import pytest

import mmodels_pymc as mm
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.layer_operator import LayerOperator
from validation.calibration import CASES
from validation.small_maps import small_study, wider_study


@pytest.mark.parametrize("name", CASES)
def test_the_sparse_matrix_gives_the_cells_that_applying_the_layer_does(name):
    case = CASES[name]
    data = (wider_study if case.wider else small_study)(**case.study)
    assert_matrices_agree(case.model, case.as_values(data) if case.as_values else data)


def assert_matrices_agree(model: mm.Model, data):
    design, rng = Design(model.resolve(data), data), np.random.default_rng(0)
    outcomes = design.spread(np.arange(design.size("outcome")), ["outcome"])
    outcomes = np.broadcast_to(outcomes, design.shape).ravel()
    for layer in (layer for term in design.terms for layer in term.layers):
        operator = LayerOperator(design, layer)
        _, *others = (factor.size for factor in layer.factors.values())
        drawn = rng.normal(size=(design.size("outcome"), operator.n_levels, *others))
        values = np.moveaxis(drawn, 0, -2)
        centred = operator.centred_in_basis(values)
        cells = np.broadcast_to(design.within(operator.to_cells(centred)), design.shape)
        rows = np.moveaxis(centred, -2, 0)[:, operator.span]
        products = operator.matrix() @ rows.reshape(len(rows), -1).T
        np.testing.assert_allclose(
            products[np.arange(cells.size), outcomes], cells.ravel(), atol=1e-12
        )
