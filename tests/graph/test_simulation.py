"""The further families' moments and draws, and the simulator's terms, against the dense model."""

import numpy as np
import pytest
from scipy import special, stats

import mmodels_pymc as mm
from mmodels_pymc.graph.simulate import Simulator
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from tests.conftest import quick, short_run
from tests.support.against_dense import Pair
from validation.dense import DenseModel
from validation.small_maps import small_study, wider_study, with_counts

COUNTS, N = np.arange(400), 40_000
ETA, OFFSET, TAU, ZERO, RECORDED = -0.4, 12, 2.5, 0.3, 0.6
MEAN, CHANCE, NORMAL = OFFSET * np.exp(ETA), special.expit(ETA), mm.Prior("Normal", sigma=0.3)
POISSON, GAMMA = stats.poisson.pmf(COUNTS, MEAN), stats.nbinom.pmf(COUNTS, TAU, TAU / (TAU + MEAN))
BETA = stats.betabinom.pmf(range(OFFSET + 1), OFFSET, TAU * CHANCE, TAU * (1 - CHANCE))
LOG_TAU, LOGIT_ZERO, LOGIT_RECORDED = np.log(TAU), special.logit(ZERO), special.logit(RECORDED)


def inflated(pmf):
    return ZERO * (COUNTS == 0) + (1 - ZERO) * pmf


def thinned(pmf):
    return stats.binom.pmf(COUNTS[:, None], COUNTS, RECORDED) @ pmf


def reported(family):
    return mm.UnderReported(family, intercept=NORMAL)


@pytest.mark.parametrize(("family", "second", "pmf"), [
    ("beta-binomial", [LOG_TAU], BETA),
    ("zero-inflated-poisson", [LOGIT_ZERO], inflated(POISSON)),
    ("zero-inflated-negative-binomial", [LOG_TAU, LOGIT_ZERO], inflated(GAMMA)),
    (reported("poisson"), [LOGIT_RECORDED], thinned(POISSON)),
    (reported("negative-binomial"), [LOG_TAU, LOGIT_RECORDED], thinned(GAMMA)),
    (reported(mm.ZeroInflated()), [LOGIT_ZERO, LOGIT_RECORDED], thinned(inflated(POISSON))),
])  # fmt: skip
def test_a_familys_probabilities_moments_and_draws(family, second, pmf):
    family, counts = likelihood_of(mm.Model(family=family).family), np.arange(len(pmf))
    eta, offset, *second = (np.full(1, float(x)) for x in (ETA, OFFSET, *second))
    given = Given(zip((x.name for x in family.predictors), second, strict=True), offset=offset)
    found = np.exp(family.log_probability(counts, eta, given))
    np.testing.assert_allclose(found, pmf, atol=1e-12)
    log_risk = family.stored(eta, given)
    mean = family.mean(log_risk, given)
    assert family.eta(log_risk, given) == pytest.approx(eta)
    assert mean == pytest.approx(pmf @ counts)
    assert family.variance(mean, given) == pytest.approx(pmf @ (counts - mean) ** 2)

    repeated = np.repeat(log_risk, N), given.map(lambda x: np.repeat(x, N))
    drawn = family.replicates(np.random.default_rng(0), *repeated).astype(int)
    last = np.flatnonzero(N * pmf > 10)[-1]
    expected = N * np.r_[pmf[:last], pmf[last:].sum()]
    assert stats.chisquare(np.bincount(drawn.clip(max=last)), expected).pvalue > 1e-3


@pytest.mark.slow
@short_run
def test_a_fit_continues_an_lcar_interaction_by_its_conditional_prior():
    data = wider_study(4, 1, empty=(0, 1))
    fit = quick(mm.Model(interaction=mm.Interaction("IV", space="lcar")), data)
    v = {name: x.to_numpy() for name, x in fit.tree["posterior"].data_vars.items()}
    steps = np.diff(v["interaction"][..., -2:, 0])[..., 0] / v["sigma_interaction"]
    weights, mixing = data.neighbours.adjacency.toarray(), v["interaction_mixing"][..., None]
    squares = steps * (mixing * steps @ (np.diag(weights.sum(0)) - weights) + (1 - mixing) * steps)
    assert squares.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / squares.size))


@pytest.mark.slow
def test_simulated_terms_have_the_dense_covariance():
    """Whitened by the dense covariance at each draw's own parameters, they are independent."""
    data = wider_study(4, n_ages=3, grid=(2, 2), weighted=True, empty=(0, 2))
    crossed = mm.Interaction("IV", space="lcar", time="ar1", correlated=True)
    by_age = mm.Interaction("IV", between=("age", "time"), correlated=True)
    columns = [mm.Smooth("x", segments=2), mm.Group("g"), mm.Varying("z", "time"), mm.Varying("x")]
    model = mm.Model(
        interaction=crossed,
        effects="shrunk",
        terms=[by_age, mm.Seasonal(3), *columns],
        covariates=mm.Covariates(prior=NORMAL),
        intercept=mm.Intercept(prior=NORMAL),
    ).resolve(data)
    dense, rng = DenseModel(model, data), np.random.default_rng(0)
    simulate, whitened = Simulator(Design(model, data), {}, rng), {x.name: [] for x in dense.terms}
    ours, theirs = [], []
    for _ in range(200):
        v = {name: x.to_numpy() for name, x in simulate().items()}
        for term in dense.terms:
            variances, vectors = np.linalg.eigh(dense.covariance(term, v))
            kept = variances > 1e-13 * variances[-1]
            z = v[term.variable].ravel() @ vectors[:, kept] / np.sqrt(variances[kept])
            whitened[term.name].extend(z)
        for found, values in ((ours, v), (theirs, dense.outcomes["spatial"].draw(rng))):
            found.append([values["sigma_spatial"][0], abs(values["spatial_correlation"][0])])
    for name, z in whitened.items():
        assert np.mean(np.square(z)) == pytest.approx(1, abs=4 * np.sqrt(2 / len(z))), name
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-3


@pytest.mark.parametrize("model", [
    mm.Model(
        interaction=mm.Interaction("IV", correlated=True),
        terms=[mm.Interaction("III", between=("area", "age")), mm.Varying("x"), mm.Linear()],
    ),
    mm.Model(
        age="rw2",
        interaction=mm.Interaction("I", correlated=True),
        terms=[mm.Interaction("IV", between=("area", "age"), age="rw1"), mm.IID(over="area")],
        family="zero-inflated-poisson",
    ),
])  # fmt: skip
def test_with_empty_areas_the_terms_are_centred_on_the_others_and_still_add_up(model):
    data, missing = wider_study(3, n_ages=3), np.arange(6)[:, None, None, None] >= 4
    pair = Pair(model, with_counts(data, data.observed, missing))
    v, dense = pair.values(pair.points(1)[0]), pair.dense
    np.testing.assert_allclose(v["log_risk"], dense.family.log_risk(dense.predictor(v), v))
    for term in (term for term in dense.terms if "area" in term.axes):
        axes = (0, 1) if term.choice.kind == "I" else 0
        np.testing.assert_allclose(v[term.variable][:4].mean(axis=axes), 0, atol=1e-10)


LOSSY = mm.UnderReported(mm.ZeroInflated("negative-binomial"), intercept=NORMAL)


def lossy_counts(**values):
    model = mm.Model(None, None, None, family=LOSSY)
    truth = {"dispersion": 5, "zero_probability": 0, "reporting_probability": 1} | values
    return model.simulate(small_study(size=100), 1, intercept=0, **truth).data.lower


@pytest.mark.parametrize(
    "name, value, rule",
    [
        ("zero_probability", 1.5, "be a probability"),
        ("zero_probability", -0.2, "be a probability"),
        ("reporting_probability", 80, "be a probability"),
        ("dispersion", 0, "be positive"),
    ],
)
def test_a_value_that_a_family_cannot_take_is_not_simulated(name, value, rule):
    with pytest.raises(mm.InputError, match=f"{name} must {rule}.*not {value}"):
        lossy_counts(**{name: value})


def test_probabilities_of_zero_and_one_are_simulated():
    assert (lossy_counts() > 0).all()
    assert (lossy_counts(zero_probability=1) == 0).all()
    assert (lossy_counts(reporting_probability=0) == 0).all()
