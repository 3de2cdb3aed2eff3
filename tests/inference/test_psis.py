"""Our PSIS-LOO against ArviZ's, and where ArviZ has no answer."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.special import logsumexp

import mmodels_pymc as mm
from mmodels_pymc.draws import storage
from mmodels_pymc.inference import psis
from mmodels_pymc.inference.psis import psis_loo
from tests.conftest import quick, short_run
from validation.small_maps import small_study


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n_draws", [15, 112, 113, 1000])
def test_the_scores_are_those_of_arviz(n_draws, dtype, monkeypatch):
    monkeypatch.setattr(storage, "CHUNK", 14 * n_draws)
    rng, spread = np.random.default_rng(0), np.tile([0.01, 0.3, 1, 3, 10], 8)
    draws = -((spread * rng.standard_t(5, size=(2, n_draws, 40))) ** 2).astype(dtype)
    with np.errstate(all="ignore"):
        elpd, k, _ = array_stats.loo(draws.astype(float), chain_axis=0, draw_axis=1)
    np.testing.assert_allclose(psis_loo(draws, threads=2), [elpd, k], rtol=1e-9)


def test_a_certain_count_has_its_plain_score():
    assert psis_loo(np.full((2, 50, 1), -0.25)).ravel() == pytest.approx([-0.25, 0])


def test_a_chain_that_sticks_at_its_worst_draw_is_unreliable():
    draws = -(np.random.default_rng(0).normal(size=(2, 500, 2)) ** 2)
    for cell, length in enumerate([5, 300]):
        draws[0, :length, cell] = -30
    elpd, k = psis_loo(draws)
    assert k[0] == pytest.approx(array_stats.loo(draws[..., 0], chain_axis=0, draw_axis=1)[1])
    assert (k > 0.7).all() and np.isfinite(elpd).all()


def test_a_tail_with_many_ties_is_not_smoothed_and_has_no_k():
    draws = -np.random.default_rng(0).poisson(0.2, size=(2, 500, 1)).astype(float)
    elpd, k = psis_loo(draws)
    assert np.isnan(k) and elpd == pytest.approx(np.log(1000) - logsumexp(-draws))


@short_run
def test_a_pareto_k_that_cannot_be_found_counts_as_bad(monkeypatch):
    monkeypatch.setattr(psis, "_fit_pareto", lambda x: np.full((2, len(x), 1), np.nan))
    fit = quick(mm.Model("none", "none", "none"), small_study())
    assert fit.criteria.bad_k == fit.data.in_likelihood.sum()


def test_a_run_too_short_for_a_tail_has_its_harmonic_mean_and_is_unreliable():
    draws = np.random.default_rng(0).normal(size=(2, 10, 1))
    assert psis_loo(draws).ravel() == pytest.approx([np.log(20) - logsumexp(-draws), np.inf])
