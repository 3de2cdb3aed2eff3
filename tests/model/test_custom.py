"""A user's PyMC code as a term. All data are simulated."""

import numpy as np
import pymc as pm
import pytest

import mmodels_pymc as mm
from tests.conftest import quick, short_run
from validation.small_maps import grid_pairs, small_study

pytestmark = short_run


def linear(data):
    return pm.Normal("effect", 0.5, 0.05) * data.covariates["x"]


def groups(data):
    sd = pm.HalfNormal("group_sd", 0.5)
    z = pm.Normal("group_z", shape=3)
    by_outcome = pm.Normal("loading", 1, 0.2, dims="outcome")
    return (sd * z)[np.arange(len(data.areas)) % 3][:, None, None] * by_outcome


@pytest.mark.slow
def test_a_custom_slope_gives_the_posterior_of_the_same_covariate():
    data = mm.read_data(small_study().to_frame()[::-1], grid_pairs(3, 4))  # Outcomes unsorted.
    ours = mm.Model(covariates=mm.Covariates("x", prior=mm.Prior("Normal", mu=0.5, sigma=0.05)))
    first, second = (
        quick(model, data, draws=1500)
        for model in (ours, mm.Model(terms=[mm.Custom("own", linear)]))
    )
    beta = first.summary().set_index("parameter").loc["beta[x]"]
    effect = second.summary().set_index("parameter").loc["effect"]
    assert effect["mean"] == pytest.approx(beta["mean"], abs=0.15 * beta["sd"])
    assert effect["sd"] == pytest.approx(beta["sd"], rel=0.1)
    assert (abs(first.risks()["mean"] - second.risks()["mean"]) < 0.2 * first.risks()["sd"]).all()
    assert second.criteria.ls == pytest.approx(first.criteria.ls, abs=1.5)
    assert not any("slower" in note for note in second.notes)


def test_a_custom_term_is_simulated_fitted_saved_and_then_refuses_to_run(tmp_path):
    model = mm.Model("none", "rw1", "none", terms=[mm.Custom("region", groups)])
    truth = {"intercept": 0, "sigma_temporal": 0.1, "group_sd": 0.5, "group_z": [-1, 0, 1]}
    study = model.simulate(small_study(size=100), 1, loading=1, **truth)
    assert study.truth["region"].to_numpy()[:3, 0] == pytest.approx([-0.5, 0, 0.5])
    fit = quick(model, study.data, draws=500)
    assert "region" in str(fit.model) and not any("slower" in note for note in fit.notes)
    assert fit.summary()["parameter"].tolist()[-6:] == [
        "group_sd", "group_z[0]", "group_z[1]", "group_z[2]", "loading[y0]", "loading[y1]",
    ]  # fmt: skip
    region = fit.tree["posterior/region"].mean(("chain", "draw"))
    np.testing.assert_allclose(region[2] - region[0], 1, atol=0.1)

    fit.write(tmp_path)
    loaded = mm.load(tmp_path)
    assert loaded.summary().equals(fit.summary()) and loaded.risks().equals(fit.risks())
    for method in (loaded.model.build, loaded.model.simulate, loaded.model.fit):
        with pytest.raises(mm.InputError, match="code of the term 'region' is not here"):
            method(study.data)


def test_the_literal_graph_has_the_users_variables():
    graph = mm.Model(terms=[mm.Custom("effect", linear)]).build(small_study(), literal=True)
    assert graph["effect"] in graph.free_RVs and graph["effect_term"] in graph.deterministics


@pytest.mark.parametrize(("function", "message"), [
    (lambda data: pm.Normal("x", shape=12), r"shape \(12,\).*\(12, 5, 2\)"),
    (lambda data: None, "returned None"),
    (lambda data: pm.Bernoulli("switch", 0.5), "'switch'.* is discrete"),
    (lambda data: pm.Normal("intercept"), "'intercept'.* another use"),
    (lambda data: pm.Normal("observed"), "'observed'.* another use"),
    (lambda data: pm.Normal("x") + pm.Normal("x"), "already exists"),
    (lambda data: pm.Normal("x") * np.array([1, np.nan]), "missing values"),
    (lambda data: pm.modelcontext(None).add_coord("term", [1]) or 0.0, "'term'.* another use"),
])  # fmt: skip
def test_a_faulty_term_is_refused(function, message):
    model = mm.Model(terms=[mm.Custom("own", function)])
    for method in (model.build, model.simulate):
        with pytest.raises(mm.InputError, match=message):
            method(small_study())


def test_custom_terms_are_drawn_together_from_their_priors():
    def second(data):
        return 2 * pm.modelcontext(None)["effect"] * np.array([1.0, -1.0])

    data = mm.read_data(small_study(1).to_frame()[::-1], grid_pairs(3, 4))
    intercept = mm.Intercept(prior=mm.Prior("Normal", sigma=0.1))
    terms = [mm.Custom("own", linear), mm.Custom("second", second)]
    prior = mm.Model("none", intercept=intercept, terms=terms).prior_predictive(data, 200, 1)[
        "prior"
    ]
    assert (prior["effect"].mean(), prior["effect"].std()) == pytest.approx((0.5, 0.05), abs=0.01)
    np.testing.assert_allclose(prior["second"][..., 1], -2 * prior["effect"])
    assert (
        abs(prior["intercept"] + prior["own"] + prior["second"] - prior["log_risk"]).max() < 1e-12
    )


def test_a_potential_cannot_be_drawn_from():
    def tilted(data):
        pm.Potential("tilt", -((x := pm.Normal("x")) ** 4))
        return x

    model = mm.Model("none", terms=[mm.Custom("own", tilted)])
    assert model.simulate(small_study(1), intercept=0, x=0.5).truth["log_risk"].max() == 0.5
    with pytest.raises(mm.InputError, match="has a potential"):
        model.simulate(small_study(1), intercept=0)


def test_names_and_lists_of_terms_are_checked():
    term = mm.Custom("own", linear)
    for options, message in (({"terms": term}, "must be a list"), ({"terms": [term] * 2}, "Two")):
        with pytest.raises(mm.InputError, match=message):
            mm.Model(**options)
    with pytest.raises(mm.InputError, match="another use"):
        mm.Model(terms=[mm.Custom("spatial", linear)]).build(small_study())
