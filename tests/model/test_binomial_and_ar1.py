"""The binomial family and AR(1), from the model to the report. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import mmodels_pymc as mm
from tests.conftest import quick, short_run
from validation.small_maps import small_study

pytestmark = short_run
ABOVE = mm.Prior("Uniform", lower=2, upper=3)


def assert_covers(fit, truth):
    summary = fit.summary(interval=0.999).set_index("parameter")
    for name, value in truth.items():
        assert summary.loc[name, "lower"] < value < summary.loc[name, "upper"], name


def test_a_flat_logit_gives_the_beta_posterior():
    table = pd.DataFrame({"area": ["a", "b"], "observed": [7, 9], "n": [10, 10]})
    fit = quick(mm.Model("none", family="binomial"), mm.read_data(table, trials="n"), draws=5000)
    chances = np.exp(fit.tree["posterior/log_risk"].to_numpy()[:, ::5, 0]).ravel()
    assert stats.kstest(chances, stats.beta(16, 4).cdf).pvalue > 0.001
    assert fit.risks()["p_exceed"][0] == pytest.approx(stats.beta(16, 4).sf(0.8), abs=0.03)
    assert fit.predictions()["upper"].max() == 10


@pytest.mark.slow
def test_a_binomial_study_is_recovered_and_reported_as_odds(tmp_path):
    model = mm.Model(family="binomial", covariates="x")
    sigmas = {"sigma_spatial": 0.4, "sigma_temporal": 0.2, "sigma_interaction": 0.15}
    template = small_study(6, size=20, grid=(5, 6), trials=True)
    data = model.simulate(template, 1, intercept=1, beta=0.3, **sigmas).data
    fit = model.fit(data, seed=1, progress=False)
    assert fit.diagnostics.converged and not fit.checks()["flagged"].any()
    assert_covers(fit, {"intercept[y0]": 1, "beta[x]": 0.3, "sigma_interaction[y1]": 0.15})
    assert fit.risks()["upper"].max() < 1
    posterior = fit.tree["posterior"]
    beta = posterior["beta"].to_numpy()[..., 0]
    p = special.expit(
        posterior["intercept"].to_numpy()[..., 0] + beta * data.covariates["x"][..., 0].mean()
    )
    assert fit.marginal_effects()["mean"][0] == pytest.approx((beta * p * (1 - p)).mean())
    fit.write(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "logit risk" in page and "dds ratio" in page and "ate ratio" not in page
    assert mm.load(tmp_path).predictions().equals(fit.predictions())


def test_the_binomial_needs_trials_and_a_failure():
    with pytest.raises(mm.InputError, match="number of trials"):
        mm.Model(family="binomial").resolve(small_study())
    table = pd.DataFrame({"area": ["a", "b"], "observed": [3, 4], "n": [3, 4]})
    with pytest.raises(mm.InputError, match="every trial may be a case"):
        mm.Model("none", family="binomial").resolve(mm.read_data(table, trials="n"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["II", "IV"])
def test_ar1_is_recovered_as_a_main_effect_and_inside_an_interaction(kind):
    model = mm.Model("icar", "ar1", mm.Interaction(kind, time="ar1"))
    truth = {"temporal_rho": -0.4, "interaction_rho": 0.7}
    sigmas = {"sigma_spatial": 0.4, "sigma_temporal": 0.2, "sigma_interaction": 0.2}
    data = model.simulate(
        small_study(20, size=30, grid=(4, 5)), 1, intercept=0, **truth, **sigmas
    ).data
    fit = model.fit(data, seed=1, progress=False)
    assert fit.diagnostics.converged
    assert_covers(fit, truth | {"sigma_interaction[y0]": 0.2, "sigma_temporal[y1]": 0.2})
    assert fit.summary().set_index("parameter").loc["interaction_rho", "sd"] < 0.1


def test_ar1_goes_to_and_from_plain_values_and_has_a_cautious_prior():
    side = mm.AR1(stationary=False, rho=mm.Prior("Uniform"))
    model = mm.Model(temporal="ar1", interaction=mm.Interaction("IV", time=side))
    assert mm.Model.from_dict(model.to_dict()) == model
    resolved = model.resolve(small_study(20))
    assert str(resolved).count("PC(u=1, alpha=0.01)") == 2


@pytest.mark.parametrize(("make", "message"), [
    (lambda: mm.Interaction("III", time="ar1"), "no structure in time"),
    (lambda: mm.Interaction("II", time=mm.AR1(rank=1)), "rank does not apply"),
    (lambda: mm.AR1(rho=mm.PC(0.5, 0.5)), "plain distribution"),
    (lambda: mm.Model(temporal=mm.AR1(rho=ABOVE)).build(small_study()), "outside its prior"),
])  # fmt: skip
def test_options_of_ar1_that_cannot_apply_are_refused(make, message):
    with pytest.raises(mm.InputError, match=message):
        make()


def nearly_all_cases():
    cells = [(area, year) for area in "abcd" for year in range(2020, 2024)]
    table = pd.DataFrame(cells, columns=["area", "time"]).assign(observed=[59, 58] * 8, n=60)
    return mm.read_data(table, trials="n")


@pytest.mark.filterwarnings("ignore:The offsets are held")
def test_trials_are_binomial_by_default():
    fit = quick(mm.Model("none", interaction="none"), nearly_all_cases())
    assert fit.model.family.kind == "binomial"
    assert fit.risks()["upper"].max() < 1 and fit.forecast(1)["upper"].max() == 60


@pytest.mark.parametrize("family", ["poisson", "negative-binomial"])
def test_a_family_that_ignores_the_trials_is_kept_with_a_note(family, tmp_path):
    model = mm.Model.from_dict({"spatial": "none", "interaction": "none", "family": family})
    quick(model, data := nearly_all_cases()).save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")
    assert fit.model.family.kind == fit.model.resolve(data).family.kind == family
    assert any(family in note and "Use the binomial" in note for note in fit.notes)
