"""A change of unit changes nothing else, and values alone have a residual σ. On simulations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.graph.distributions import Scale
from mmodels_pymc.model.priors.scalar import DISTRIBUTIONS
from mmodels_pymc.model.priors.units import rescaled
from tests.conftest import quick, short_run
from tests.model.test_gaussian import LINKS
from tests.support.against_dense import Pair
from validation.small_maps import grid_pairs, small_study, wider_study, with_counts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
each_kind = pytest.mark.parametrize("known", [True, False], ids=["known", "residual"])


@cache
def values(known=False, link="identity", **options):
    """Values that differ by area and rise with x and with time. One is missing."""
    cells, rng = wider_study(**options), np.random.default_rng(2)
    x, (area, time, *_) = cells.covariates["x"], np.indices(cells.shape)
    sd = rng.uniform(0.2, 0.4, cells.shape)
    y = LINKS[link][1](rng.normal(0.5 * np.sin(area) + 0.1 * time + 0.2 * x, sd))
    y[1, 0, ..., 0] = np.nan
    variance = sd**2 if known else None
    return replace(cells, lower=y, upper=y, has_values=True, variance=variance)


def converted(data, unit, origin=0.0):
    y, variance = unit * (origin + data.lower), data.variance
    return replace(
        data, lower=y, upper=y, variance=None if variance is None else unit**2 * variance
    )


EVERY_DEFAULT = [
    mm.Model(covariates="x"),
    mm.Model("bym", "ar1", mm.Interaction("IV", correlated=True), terms=[mm.Smooth("z")]),
    mm.Model("lcar", "iid", mm.Interaction("II", time="ar1"), "shrunk", terms=[mm.Group("g")]),
    mm.Model("bym2", "rw1", "none", "independent", terms=[mm.Varying("x"), mm.Seasonal(3)]),
    mm.Model("icar", "rw1", "III", "wishart", terms=[mm.Lagged("s", 1, linear=True)]),
]


@given(st.sampled_from(EVERY_DEFAULT), st.booleans(), st.floats(-9, 9), st.floats(-1e3, 1e3))
def test_a_draw_from_the_default_priors_follows_the_unit(model, known, power, origin):
    data, unit = values(known), 10**power
    changed = converted(data, unit, origin)
    saved = mm.Model.from_dict(model.resolve(changed).to_dict())
    assert saved.resolve(changed) == saved == model.resolve(changed)
    before = model.simulate(data, seed=1, intercept=0).data.lower
    after = saved.simulate(changed, seed=1, intercept=unit * origin).data.lower
    np.testing.assert_allclose(after / unit - origin, before, rtol=1e-6, atol=1e-6)


def test_a_prior_that_was_written_out_is_in_the_values_own_unit():
    own, data = mm.PC(1, 0.01), converted(values(True), 1000)
    model = mm.Model(
        mm.ICAR(sigma=own),
        mm.AR1(effects=mm.Random(own)),
        mm.Interaction("II", own),
        terms=[mm.Group("g", sigma=own), mm.Seasonal(3, effects={"kind": "shrunk", "sigma": own})],
    )
    text = str(mm.Model.from_dict(model.resolve(data).to_dict()))
    assert text.count("PC(u=") == text.count("PC(u=1,") == 5
    sd = np.sqrt(np.nanvar(data.lower, axis=(0, 1), ddof=1).mean())
    assert f"PC(u={sd:.4g}," in str(mm.Model(terms=[mm.Group("g")]).resolve(data))
    assert "PC(u=1," in str(
        mm.Model(terms=[mm.Group("g")], family=mm.Gaussian(unit=1)).resolve(data)
    )


@pytest.mark.parametrize("on", [None, "variance", "precision", "log"])
@pytest.mark.parametrize("name", [x for x in DISTRIBUTIONS if "Flat" not in x])
def test_a_rescaled_prior_has_the_quantiles_of_the_rescaled_parameter(name, on):
    numbers = {"mu": 0.3, "sigma": 0.7, "nu": 4, "alpha": 2, "beta": 1.5, "lower": 0.1, "upper": 3}
    code = DISTRIBUTIONS[name][2].__code__
    prior = mm.Prior(name, on=on, **{key: numbers.get(key, 0.8) for key in code.co_varnames})
    lowest, highest = DISTRIBUTIONS[name][0]
    if highest == 1 or (on == "log" and lowest == 0):
        with pytest.raises(mm.InputError, match="suits no parameter"):
            rescaled(prior, 7)
        return
    old, new = (Scale(x).draw(np.random.default_rng(0), (9,)) for x in (prior, rescaled(prior, 7)))
    np.testing.assert_allclose(new, 7 * old, rtol=1e-8)


@pytest.mark.slow_except("residual")
@each_kind
def test_a_fit_follows_the_unit_and_the_origin(known):
    model, data = mm.Model("icar", "rw1", "II", covariates="x"), values(known)
    fit = quick(model, data, method="laplace")
    for unit, origin in ((1e-7, -20), (1e7, 300)):
        other = quick(model, converted(data, unit, origin), method="laplace")
        for name, draws in fit.tree["posterior"].data_vars.items():
            own = other.tree["posterior"][name].astype(float)
            if not name.endswith(("correlation", "variability")):
                own = own / unit - origin * name.startswith(("eta", "intercept"))
            gaps = (own - draws).mean(("chain", "draw")) / draws.std(("chain", "draw"))
            assert abs(gaps).max() < 0.05, name
        jacobian = data.in_likelihood.sum() * np.log(unit)
        assert other.criteria.ls - jacobian == pytest.approx(fit.criteria.ls, abs=0.1)
        assert other.criteria.dic - 2 * jacobian == pytest.approx(fit.criteria.dic, abs=0.1)
        assert other.loo().elpd == pytest.approx(-other.criteria.ls, abs=0.5)
        np.testing.assert_allclose(other.risks()["p_exceed"], fit.risks()["p_exceed"], atol=0.02)
        np.testing.assert_allclose(other.checks()["p_value"], fit.checks()["p_value"], atol=0.02)
        assert len(other.cautions) == len(fit.cautions)


HALF, NORMAL = mm.Prior("HalfNormal", sigma=0.7), mm.Prior("Normal", mu=0.1, sigma=0.5)
PRECISION = mm.Prior("Gamma", alpha=2, beta=0.5, on="precision")
DENSE = {
    "default": (mm.Model(covariates="x"), {}),
    "own-priors": (
        mm.Model(
            mm.LCAR(sigma=HALF, shared_mixing=True),
            mm.RW2(effects=mm.Fixed(0.5), slope=NORMAL),
            mm.Interaction("III", PRECISION),
            covariates=mm.Covariates("x", prior=NORMAL),
            intercept=mm.Intercept(shared=True, prior=NORMAL),
            family=mm.Gaussian(sigma=PRECISION),
        ),
        {},
    ),
    "logit-one-map": (
        mm.Model(family=mm.Gaussian(link="logit")),
        {"link": "logit", "n_periods": 1},
    ),
    "correlated-low-rank": (
        mm.Model(mm.ICAR(rank=1), "rw1", mm.Interaction("IV", correlated=True)),
        {"pieces": True, "grid": (3, 3)},
    ),
    "ages": (
        mm.Model(interaction="none", terms=[mm.Interaction("II", between=("area", "age"))]),
        {"n_ages": 3, "n_outcomes": 1, "grid": (2, 2)},
    ),
    "independent": (mm.Model(interaction="none", effects="independent"), {}),
    "log-bym2": (
        mm.Model(mm.BYM2(shared_mixing=True), "rw1", "none", family=mm.Gaussian(link="log")),
        {"link": "log"},
    ),
}


@pytest.mark.slow_except("default-tuned")
@pytest.mark.parametrize("literal", [True, False], ids=["literal", "tuned"])
@pytest.mark.parametrize("name", DENSE)
def test_the_graph_has_the_density_of_the_dense_model(name, literal):
    model, options = DENSE[name]
    data = values(**{"n_periods": 3, **options})
    assert np.ptp(Pair(model, data, literal).gaps()) < 2e-6


def test_it_has_it_where_a_value_is_missing_among_precise_ones():
    data, rng = values(n_periods=8), np.random.default_rng(0)
    walks = rng.normal(size=data.shape).cumsum(axis=1) + rng.normal(0, 0.05, data.shape)
    missing = np.zeros(data.shape, dtype=bool)
    missing[1, 2] = missing[4, 1, 0] = True
    pair = Pair(mm.Model(), with_counts(data, walks, missing))
    assert "gaps_raw" in pair.graph.model.named_vars
    assert np.ptp(pair.gaps()) < 2e-6


@short_run
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_with_no_terms_the_posterior_is_that_of_least_squares(method):
    """Under priors that are flat in log σ and β, each outcome's β is Student's t."""
    data, flat = converted(values(), 500, 40), mm.Prior("Normal", sigma=100, on="log")
    own = mm.Covariates("x", by_outcome=True, prior=mm.Prior("Flat"))
    model = mm.Model("none", "none", "none", covariates=own, family=mm.Gaussian(sigma=flat))
    posterior = quick(model, data, draws=1500, method=method).tree["posterior"]
    for j in range(2):
        x, y = (a[..., j][data.in_likelihood[..., j]] for a in (data.covariates["x"], data.lower))
        line, freedom = stats.linregress(x, y), len(y) - 2
        squares = np.sum((y - line.intercept - line.slope * x) ** 2)
        beta, sigma = posterior["beta"][..., 0, j], posterior["sigma_residual"][..., j]
        for draws, exact in (
            (beta, stats.t(freedom, line.slope, line.stderr)),
            (sigma**2, stats.invgamma(freedom / 2, scale=squares / 2)),
        ):
            levels = [0.05, 0.5, 0.95]
            np.testing.assert_allclose(exact.cdf(np.quantile(draws, levels)), levels, atol=0.04)


@short_run
@pytest.mark.slow
def test_a_custom_term_is_in_the_values_own_unit():
    data = converted(values(), 500)
    term = mm.Custom("own", lambda data: pm.Flat("b") * data.covariates["x"])
    fit = quick(mm.Model(terms=[term]), data)
    assert fit.tree["posterior"]["b"].mean() == pytest.approx(0.2 * 500, rel=0.3)
    assert fit.loo().elpd == pytest.approx(-fit.criteria.ls, abs=0.5)


@pytest.mark.parametrize(
    ("model", "periods"),
    [
        (mm.Model("iid"), 1),
        (mm.Model("bym"), 1),
        (mm.Model("bym2"), 1),
        (mm.Model(terms=[mm.IID(over="area", name="own")]), 1),
        (mm.Model(interaction="I"), 3),
    ],
)
def test_an_iid_value_in_each_cell_is_refused_beside_a_residual(model, periods):
    with pytest.raises(mm.InputError, match="iid value in each cell"):
        model.resolve(values(n_periods=periods))
    model.resolve(values(True, n_periods=periods))


def test_what_cannot_be_fitted_is_refused_before_sampling():
    refusals = {
        "no residual σ. Leave the family's": (
            mm.Model(family=mm.Gaussian(sigma=HALF)),
            values(True),
        ),
        "all the same": (mm.Model(), converted(values(), 0)),
        "Subtract a constant": (mm.Model(), converted(values(), 1, 1e7)),
        "spatial lag is a crude rate": (mm.Model(spatial_lag=True), values()),
    }
    for message, (model, data) in refusals.items():
        with pytest.raises(mm.InputError, match=message):
            model.fit(data)


@pytest.mark.parametrize("link", LINKS)
def test_simulated_values_have_each_outcome_s_residual(link):
    model = mm.Model("icar", "rw1", "none", mm.Fixed(0.1), family=mm.Gaussian(link=link))
    cells = small_study(n_periods=30)
    data = replace(cells, lower=0 * cells.lower + 0.5, upper=0 * cells.lower + 0.5, has_values=True)
    study = model.simulate(data, seed=1, intercept=-1, sigma_residual=[0.2, 0.6])
    errors = (LINKS[link][0](study.data.lower) - study.truth["eta"].to_numpy()) / [0.2, 0.6]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001


def test_an_estimate_of_0_or_1_with_no_variance_is_left_out_and_predicted():
    areas = [f"A{n:05}" for n in range(12)]
    table = pd.DataFrame({"area": areas, "y": np.linspace(0.2, 0.5, 12), "se": 0.05})
    table.loc[:2, ["y", "se"]] = [[0, 0], [1, np.nan], [1 - 1e-16, 3e-17]]
    data = mm.read_data(table, grid_pairs(3, 4), value="y", standard_error="se")
    fit = quick(mm.Model(family=mm.Gaussian(link="logit")), data, method="laplace")
    assert any("3 estimates of 0 or 1 with no variance" in note for note in fit.notes)
    assert data.in_likelihood.sum() == 9
    for found in (fit.risks(), fit.predictions()):
        assert found["mean"][:3].between(0.2, 0.5).all()

    table.loc[:2, "se"] = 0.05
    assert mm.read_data(table, value="y", standard_error="se").in_likelihood.all()
    assert mm.read_data(table, value="y").in_likelihood.all()


@pytest.mark.parametrize(
    ("column", "is_noted"),
    [
        ([-999, 10, 12], True),
        ([9999.9, 1, 2], True),
        ([-99, -60, 10], False),
        ([-500, 1, 2], False),
    ],
)
def test_a_value_that_looks_like_a_code_has_a_note(column, is_noted):
    data = mm.read_data(pd.DataFrame({"area": list("ABC"), "y": column}), value="y")
    assert data.lower.ravel().tolist() == column
    assert any("code for a missing value" in note for note in data.notes) == is_noted


def test_standard_errors_that_were_not_named_have_a_note():
    table = pd.DataFrame({"area": list("ABC"), "y": [1, 2, 3], "SE": 0.5})
    assert any("standard_error='SE'" in note for note in mm.read_data(table, value="y").notes)
    assert not mm.read_data(table, value="y", standard_error="SE").notes
