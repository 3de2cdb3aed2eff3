"""The advice on a fit that has not converged, for terms besides the usual three."""

import numpy as np
import xarray as xr

import mmodels_pymc as mm
from mmodels_pymc.inference.diagnostics import likely_causes
from mmodels_pymc.model.design import Design
from validation.small_maps import wider_study


def causes(model, **values):
    data = wider_study(n_periods=4, n_ages=3)
    draws = {name: (("chain", "draw", "x"), np.full((2, 5, 2), x)) for name, x in values.items()}
    return likely_causes(xr.Dataset(draws), Design(model.resolve(data), data))


def test_a_further_terms_correlation_is_judged_by_its_own_draws():
    model = mm.Model(terms=[mm.Interaction("IV", between=("area", "age"), correlated=True)])
    values = {"interaction_correlation": 0.1, "interaction_correlation[area:age]": 0.99}
    found = causes(model, **values)
    assert "interaction_correlation" not in found
    assert "lower rank" in found["interaction_correlation[area:age]"]
    assert "firmer prior" in found["sigma_interaction[area:age]"]


def test_each_term_is_judged_by_its_own_mixing_parameters():
    model = mm.Model("lcar", terms=[mm.BYM2(over="area", name="second")])
    found = causes(model, mixing_columns=0.5, second_mixing_columns=[0.2, 0.7])
    assert "shared_mixing" in found["second_mixing"] and "shared_mixing" in found["second"]
    assert "mixing" not in found and "firmer prior" in found["sigma_spatial"]
