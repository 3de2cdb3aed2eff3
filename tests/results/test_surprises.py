"""Surprises go by their leave-one-out tail probability. All data are simulated."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import mmodels_pymc as mm
from tests.conftest import ROOT, quick, short_run
from tests.support.new_fits import draws, grid, suppressed

pytestmark = short_run
AREAS = [f"A{n:02}" for n in range(36)]
HALF_RECORDED = mm.Prior("Normal", mu=0, sigma=0.1)


def tails_of_lognormal_poisson(counts, expected, sd):
    """The lesser tail of each count, on a grid that is fine beside the Poisson's own noise."""
    z = np.linspace(-7, 7, 4001)
    law = stats.poisson(np.outer(np.exp(sd * z), expected))
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    return np.minimum(weights @ law.cdf(counts), weights @ law.sf(counts - 1))


@pytest.mark.slow_except("some")
@pytest.mark.parametrize("large", ["some", "all"])
def test_large_counts_are_not_surprising_for_their_size(large):
    table, i, _ = grid(area=AREAS, time=range(2015, 2025))
    rng, planted = np.random.default_rng(1), [13, 137, 215]
    table["expected"] = np.where(i % 6 == 0, 5000, 2 if large == "some" else 50_000)
    table["observed"] = rng.poisson(table["expected"] * np.exp(rng.normal(0, 0.08, len(i))))
    table.loc[planted, "observed"] = 7 if large == "some" else 40_000
    fit = quick(mm.Model("none", "none", "I"), mm.read_data(table), draws=1000)

    found = fit.surprises(40)
    assert list(found)[-3:] == ["fitted", "direction", "tail_probability"]
    first = found.head(10).merge(table.loc[planted, ["area", "time"]])
    assert first["direction"].tolist() == ["high" if large == "some" else "low"] * 3
    level, sd = np.exp(draws(fit, "intercept").mean()), draws(fit, "sigma_interaction").mean()
    true = tails_of_lognormal_poisson(found["observed"], found["expected"] * level, sd)
    assert abs(np.log(found["tail_probability"] / true)).max() < np.log(2)
    assert found["tail_probability"].is_monotonic_increasing
    risks = found.merge(fit.risks(), on=["area", "time"])
    np.testing.assert_allclose(found["fitted"], risks["mean"] * found["expected"], rtol=1e-5)


def law_of(fit):
    """Each draw's distribution of a count, if that is no extra zero; and the chance of one."""
    kind, mean = fit.model.family.kind, 20 * np.exp(draws(fit, "log_risk")[:, :1].reshape(-1, 1))
    if kind == "zero-inflated":
        zero = expit(draws(fit, "logit_zero").reshape(-1, 1))
        return stats.poisson(mean / (1 - zero)), zero
    if kind == "under-reported":
        return stats.poisson(mean * expit(draws(fit, "logit_reporting").reshape(-1, 1))), 0
    if kind in ("poisson", "binomial"):
        return stats.poisson(mean) if kind == "poisson" else stats.binom(20, mean / 20), 0
    tau = draws(fit, "dispersion")[:, None]
    if kind == "beta-binomial":
        return stats.betabinom(20, tau * mean / 20, tau * (1 - mean / 20)), 0
    return stats.nbinom(tau, tau / (tau + mean)), 0


FAMILIES = {
    **{name: name for name in ("poisson", "negative-binomial", "binomial", "beta-binomial")},
    "zero-inflated": "zero-inflated-poisson",
    "under-reported": mm.UnderReported(intercept=HALF_RECORDED),
}


@pytest.mark.slow_except("zero-inflated")
@pytest.mark.parametrize("name", FAMILIES)
def test_the_tails_are_those_of_the_family_even_for_a_suppressed_count(name):
    rng = np.random.default_rng(0)
    counts = rng.binomial(20, rng.beta(12, 12, 100))
    if name == "zero-inflated":
        counts[::10] = 0
    table = grid(area=[f"A{n:02}" for n in range(100)])[0].assign(observed=suppressed(counts, 5))
    has_trials = name in ("binomial", "beta-binomial")
    data = mm.read_data(table.assign(n=20), **{"trials" if has_trials else "expected": "n"})
    fit = quick(mm.Model("none", family=FAMILIES[name]), data)

    (law, zero), lower, upper = law_of(fit), data.lower.ravel(), data.upper.ravel()
    below = zero + (1 - zero) * law.cdf(upper)
    above = np.where(lower > 0, (1 - zero) * law.sf(lower - 1), 1)
    weights = 1 / (below + above - 1)
    below, above = (np.average(x, axis=0, weights=weights) for x in (below, above))
    found = fit.surprises(100).sort_values("area")
    assert found["observed"].isna().any()
    np.testing.assert_allclose(found["tail_probability"], np.minimum(below, above), rtol=0.05)
    is_clear = abs(below - above) > 0.05
    assert ((found["direction"] == "high") == (above < below))[is_clear].all()


def test_the_improbable_counts_are_those_that_the_caution_names():
    table, i, t = grid(area=AREAS[:6], time=range(2015, 2023))
    table["observed"] = np.random.default_rng(0).poisson(100, len(i))
    table.loc[(i == 2) & (t == 4), "observed"] = 500
    fit = quick(mm.Model("iid", "none", "none"), mm.read_data(table.assign(expected=100.0)))
    found = fit.surprises(48)
    assert found.query("improbable")[["area", "time"]].to_numpy().tolist() == [["A02", 2019]]
    assert found["improbable"][0] and "make 1 count very improbable: 500 for" in fit.cautions[0]


@pytest.mark.parametrize("path", sorted((ROOT / "tests/saved").glob("*.nc")), ids=lambda x: x.stem)
def test_a_saved_fit_has_a_tail_for_every_count(path):
    fit = mm.load(path)
    found = fit.surprises(10_000)
    assert len(found) == fit.data.in_likelihood.sum() and found["fitted"].gt(0).all()
    assert (np.log(found["tail_probability"]) >= found["log_probability"] - 1e-9).all()
    assert 0.15 < found["tail_probability"].median() < 0.6
