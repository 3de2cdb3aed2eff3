"""The advice on a fit that has not converged, for terms with a subject in their names."""

import numpy as np
import xarray as xr

from mmodels_pymc.inference.diagnostics import _cause


def test_a_further_terms_correlation_is_judged_by_its_own_draws():
    values = {"interaction_correlation": 0.1, "interaction_correlation[area:age]": 0.99}
    posterior = xr.Dataset(
        {name: (("chain", "draw", "pair"), np.full((2, 5, 1), x)) for name, x in values.items()}
    )
    assert not _cause(posterior, "interaction_correlation[a, b]")
    for each in (posterior, posterior.drop_vars("interaction_correlation")):
        assert "lower rank" in _cause(each, "interaction_correlation[area:age, a, b]")
