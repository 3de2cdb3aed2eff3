"""A σ for each row or column of M, and ranks above J, wherever a term works. Simulated data."""

import numpy as np
import pytest
from scipy import stats

import mmodels_pymc as mm
from tests.conftest import quick, short_run
from validation.small_maps import small_study, wider_study, with_counts

ROW, COLUMN = mm.Random(scales="row"), mm.Random(scales="column")


def test_the_scales_outlast_the_defaults_and_go_to_and_from_plain_values():
    model = mm.Model(effects=COLUMN, terms=[mm.Seasonal(2)]).resolve(small_study())
    assert str(model.spatial.effects).endswith("each column's σ ~ Uniform(lower=0, upper=100)")
    for term in (model.temporal, *model.terms):
        assert term.effects == mm.Random(mm.PC(1, 0.01), scales="column")
    assert mm.Model.from_dict(model.to_dict()) == model
    crossed = mm.Model(interaction=mm.Interaction("I", correlated=True), effects=ROW)
    assert "each row's σ ~ PC(u=1, alpha=0.01)" in str(crossed)


def test_what_is_undefined_is_refused():
    with pytest.raises(mm.InputError, match="column"):
        mm.Random(scales="columns")
    with pytest.raises(mm.InputError, match="each row of M needs a proper prior"):
        mm.Random(mm.Prior("HalfFlat"), scales="row")
    with pytest.raises(mm.InputError, match="needs 13 penalised dimensions"):
        mm.Model(mm.ICAR(rank=11, effects="fixed")).resolve(small_study())
    with pytest.raises(mm.InputError, match="Laplace fit cannot fit scales='row'"):
        mm.Model(effects=ROW).fit(small_study(), method="laplace")


def test_a_simulation_of_a_higher_rank_has_the_covariance_that_it_is_given():
    data = small_study(n_periods=1, grid=(30, 30))
    given = {"intercept": 0, "sigma_spatial": [0.5, 0.2], "spatial_correlation": 0.6}
    values = mm.Model(mm.IID(rank=4)).simulate(data, 1, **given).truth["spatial"].to_numpy()
    np.testing.assert_allclose(values.std(axis=0), [0.5, 0.2], rtol=0.1)
    assert abs(np.corrcoef(values.T)[0, 1] - 0.6) < 0.1


@short_run
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_names_its_scales_and_is_saved_forecast_and_reported(tmp_path):
    data = wider_study(size=4, grid=(3, 3))
    data = with_counts(data, data.observed, data.covariates["z"] < 0.3, suppress=True)
    interaction = mm.Interaction("I", correlated=True)
    model = mm.Model(mm.ICAR(rank=3, effects=ROW), mm.RW1(rank=3), interaction, COLUMN)
    quick(model, data, draws=60, tune=80).write(tmp_path)
    fit = mm.load(tmp_path)
    names = set(fit.summary()["parameter"])
    assert {"sigma_m_spatial[2]", "sigma_m_temporal[arson]", "sigma_m_interaction[theft]"} < names
    assert (fit.tree["posterior"]["sigma_m_spatial"].diff("column") > 0).all()
    assert "each row's own σ (Corpas-Burgos et al. 2019)" in fit.methods()
    assert np.isfinite(fit.forecast(2)["median"]).all()


@pytest.mark.slow
def test_a_higher_rank_is_a_wishart_of_as_many_degrees_of_freedom():
    """The second model reaches the same posterior and log score by a square M."""
    data = wider_study(n_periods=1, size=30, grid=(5, 6))
    terms = mm.ICAR(rank=5, effects=mm.Fixed(0.2)), mm.ICAR(effects=mm.Wishart(5, 0.2**2))
    wide, square = (mm.Model(term).fit(data, 1, progress=False) for term in terms)
    laplace = mm.Model(terms[0]).fit(data, 1, progress=False, method="laplace")
    expected = square.summary().set_index("parameter")
    for fit in (wide, laplace):
        found = fit.summary().set_index("parameter")
        assert (abs(found["mean"] - expected["mean"]) < 0.15 * expected["sd"]).all()
        assert fit.criteria.integrated and abs(fit.criteria.ls - square.criteria.ls) < 1


@pytest.mark.slow
@pytest.mark.parametrize("rank", [3, 5])
def test_with_no_information_a_fit_by_rows_returns_the_prior(rank):
    data = small_study(n_periods=1, n_outcomes=3, grid=(2, 2), size=1e-7)
    effects = mm.Random(mm.Prior("HalfNormal", sigma=0.5), scales="row")
    intercept = mm.Intercept(prior=mm.Prior("Normal", sigma=1))
    fit = mm.Model(mm.ICAR(rank=rank), effects=effects, intercept=intercept).fit(
        data, 1, progress=False
    )
    rng, posterior = np.random.default_rng(0), fit.tree["posterior"]
    sigmas = abs(rng.normal(0, 0.5, (100_000, rank)))
    m = sigmas[..., None] * rng.normal(size=(*sigmas.shape, 3))
    sds = np.linalg.norm(m, axis=1)
    correlations = [
        (m[..., a] * m[..., b]).sum(1) / sds[:, a] / sds[:, b] for a, b in ((0, 1), (0, 2), (1, 2))
    ]
    for name, prior in (
        ("sigma_m_spatial", np.sort(sigmas).T),
        ("sigma_spatial", sds.T),
        ("spatial_correlation", correlations),
    ):
        for n, expected in enumerate(prior):
            assert (
                stats.ks_2samp(posterior[name][..., n].to_numpy().ravel(), expected).statistic
                < 0.05
            )
