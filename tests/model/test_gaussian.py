"""Values with known variances or a residual σ, on simulated data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import mmodels_pymc as mm
from tests.conftest import quick, short_run
from validation.small_maps import small_study

LINKS = {"identity": (np.array, np.array), "log": (np.log, np.exp), "logit": (logit, expit)}


def survey(link="identity", **options):
    """Values whose link is N(−1, 0.5²) plus an error with a known sd, and that sd."""
    counts, rng = small_study(**options), np.random.default_rng(3)
    sd = rng.uniform(0.1, 0.6, counts.shape)
    values = LINKS[link][1](rng.normal(-1, 0.5, counts.shape) + sd * rng.normal(size=sd.shape))
    values[0, 0, 0] = np.nan
    slope = {"identity": 1, "log": values, "logit": values * (1 - values)}[link]
    variance = (sd * slope) ** 2
    return replace(counts, lower=values, upper=values, has_values=True, variance=variance), sd


@short_run
@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize("link", LINKS)
def test_the_posterior_is_that_of_fay_and_herriot(link, method):
    """With σ all but fixed, the posterior of η is normal and known in closed form."""
    data, sd = survey(link, n_periods=1, n_outcomes=1)
    fixed = mm.Prior("Uniform", lower=0.499, upper=0.501)
    model = mm.Model(mm.IID(sigma=fixed), family=mm.Gaussian(link=link))
    draws = quick(model, data, draws=1000, method=method).tree["posterior"]["eta"]
    draws = draws.to_numpy().reshape(-1, len(data.areas))

    z, weight = LINKS[link][0](data.lower.ravel()), sd.ravel() ** -2
    weight, z = np.where(np.isnan(z), 0, weight), np.nan_to_num(z)
    covariance = np.linalg.inv(np.diag(weight) + (np.eye(len(z)) - 1 / len(z)) / 0.5**2)
    exact_sd = np.sqrt(covariance.diagonal())
    assert (abs(draws.mean(axis=0) - covariance @ (weight * z)) < 0.15 * exact_sd).all()
    np.testing.assert_allclose(draws.std(axis=0), exact_sd, rtol=0.12)


@pytest.mark.parametrize("link", LINKS)
def test_simulated_values_have_their_known_errors(link):
    data, sd = survey(link, n_periods=30)
    model = mm.Model("icar", "rw1", "none", mm.Fixed(0.1), family=mm.Gaussian(link=link))
    study = model.simulate(data, seed=1, intercept=-1)
    errors = (LINKS[link][0](study.data.lower) - study.truth["eta"].to_numpy()) / sd
    assert stats.kstest(errors[data.in_likelihood], "norm").pvalue > 0.001


def test_values_and_counts_each_need_their_own_family():
    values, counts = survey()[0], small_study()
    family = mm.Model().resolve(values).family
    assert (family.kind, family.link, family.sigma) == ("gaussian", "identity", None)
    with pytest.raises(mm.InputError, match="values, not counts"):
        mm.Model(family="negative-binomial").resolve(values)
    with pytest.raises(mm.InputError, match="is for values, and these are counts"):
        mm.Model(family="gaussian").resolve(counts)
    with pytest.raises(mm.InputError, match="has no log"):
        mm.Model(family=mm.Gaussian(link="log")).resolve(values)
    with pytest.raises(mm.InputError, match="no positive variance"):
        mm.Model().resolve(replace(values, variance=0 * values.variance))
