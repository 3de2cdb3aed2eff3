import json
import pickle
import tomllib
from dataclasses import FrozenInstanceError, dataclass, replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.model.resolve import setting_of
from mmodels_pymc.model.specification import terms_of
from validation.small_maps import small_study, with_counts

TOML = """
spatial = {kind = "bym2", mixing = {kind = "pc", u = 0.6, alpha = 0.9}, shared_mixing = true}
temporal = {kind = "rw2", sigma = {kind = "Gamma", alpha = 1, beta = 0.01, on = "precision"}}
interaction = {kind = "III", shared_sigma = true}
effects = {kind = "wishart", df = 8, scale = [[1, 0], [0, 2]]}
intercept = "shared"
family = {kind = "negative-binomial", covariates = ["w"]}

[covariates]
names = ["x", "w"]
spatial_plus = {w = 2}
priors = {x = {kind = "Normal", sigma = 2}}
"""


def test_models_are_frozen_comparable_values():
    written = mm.Model(mm.ICAR(), mm.RW1(), mm.Interaction("II"), mm.Random())
    assert len({written, mm.Model("icar", "RW1", "ii"), mm.Model("lcar")}) == 2
    assert len({mm.Model(), mm.Model("icar", effects="random")}) == 1
    with pytest.raises(FrozenInstanceError):
        mm.Model().spatial = "lcar"


@pytest.mark.parametrize(
    "axes", [{"area": "abc"}, {"time": range(4)}, {"area": "abc", "time": range(4)}], ids=str
)
def test_equal_models_resolve_alike(axes):
    table = pd.MultiIndex.from_product(map(list, axes.values()), names=axes).to_frame(index=False)
    chain = {"a": ["b"], "b": ["a", "c"], "c": ["b"]} if "area" in axes else None
    data = mm.read_data(table.assign(observed=5, expected=4.0), chain)

    def resolved(model):
        try:
            return model.resolve(data)
        except mm.InputError as error:
            return str(error)

    written = {"spatial": "icar", "temporal": "rw1", "interaction": "II", "age": "rw1"}
    models = [mm.Model(), *(mm.Model(**{name: term}) for name, term in written.items())]
    models += [mm.Model.from_dict(model.to_dict()) for model in models]
    assert len(set(models)) == 4
    for first, second in combinations(models, 2):
        assert first != second or resolved(first) == resolved(second)


def test_toml_and_python_give_the_same_model():
    model = mm.Model(
        mm.BYM2(mixing=mm.PC(0.6, 0.9), shared_mixing=True),
        mm.RW2(sigma=mm.Prior("Gamma", alpha=1, beta=0.01, on="precision")),
        mm.Interaction("III", shared_sigma=True),
        mm.Wishart(8, np.diag([1, 2])),
        covariates=mm.Covariates(
            ["x", "w"], spatial_plus={"w": 2}, priors={"x": mm.Prior("Normal", sigma=2)}
        ),
        intercept=mm.Intercept(shared=True),
        family=mm.NegativeBinomial(covariates=["w"]),
    )
    assert mm.Model.from_dict(tomllib.loads(TOML)) == model
    assert mm.Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model
    assert eval(repr(model), {name: getattr(mm, name) for name in mm.__all__}) == model
    for fact in (
        "log risk = α + xᵀβ + slope[j]·t + Θ[i,j] + Γ[t,j] + Δ[i,t,j]",
        "PC(u=0.6, alpha=0.9)",
        "on its precision",
    ):
        assert fact in str(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spatial": "icra"}, "Did you mean 'icar'"),
        ({"spacial": "icar"}, "Did you mean 'spatial'"),
        ({"spatial": {"kind": "icar", "mixing": 1}}, "Unknown option"),
        ({"interaction": "V"}, "Unknown interaction"),
        ({"spatial": {"kind": "icar", "scale": "yes"}}, "true or false"),
        ({"temporal": "icar"}, "Unknown temporal"),
        (
            {"spatial": {"kind": "icar", "sigma": {"kind": "HalfNormal", "sd": 1}}},
            "parameter of HalfNormal",
        ),
        (
            {"spatial": {"kind": "icar", "sigma": {"kind": "Gamma", "alpha": -1, "beta": 1}}},
            "above 0",
        ),
        ({"spatial": {"kind": "icar", "sigma": 1}}, "must be a prior"),
        ({"covariates": "x,x"}, "twice"),
        ({"covariates": {"names": "x", "priors": ["x"]}}, "priors must be a dict"),
        ({"covariates": {"names": "x", "priors": mm.Prior("Flat")}}, "use prior="),
        ({"covariates": {"names": "x", "spatial_plus": [["x"]]}}, "must be names of columns"),
        ({"effects": {"kind": "wishart", "scale": [[1, 2], [2, 1]]}}, "positive-definite"),
    ],
)
def test_bad_options_are_errors(options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.Model.from_dict(options)


def test_terms_in_time_drop_out_only_when_left_at_their_default():
    data = small_study(n_periods=1)
    resolved = replace(mm.Model(), spatial="lcar").resolve(data)
    assert (resolved.temporal, resolved.interaction) == (None, None)
    with pytest.raises(mm.InputError, match="needs several periods"):
        mm.Model(temporal="rw1").resolve(data)


def test_spatial_plus_needs_a_map_in_the_dispersion_too():
    family = mm.NegativeBinomial(covariates=mm.Covariates(["w"], spatial_plus={"w": 1}))
    with pytest.raises(mm.InputError, match=r"neighbours are needed for spatial\+"):
        mm.Model("iid", family=family).resolve(mm.read_data(small_study().to_frame()))


def test_short_series_get_a_cautious_prior():
    assert mm.Model().resolve(small_study(n_periods=6)).temporal.effects.sigma == mm.PC(1, 0.01)
    assert mm.Model().resolve(small_study(n_periods=7)).temporal.effects.sigma == mm.Prior(
        "Uniform", upper=100
    )


def test_improper_posteriors_are_refused():
    data = small_study()
    mm.Model(effects="fixed").resolve(data)
    forecast = with_counts(data, data.observed, (np.arange(5) == 4)[:, None])
    none_in_one_area = with_counts(data, data.observed * (np.arange(12) > 0)[:, None, None])
    none_in_one_outcome = with_counts(data, data.observed * [1, 0])
    for model, own, message in (
        (mm.Model(effects="fixed"), small_study(n_periods=4), "effects='random'"),
        (mm.Model(effects="fixed"), forecast, "improper"),
        (mm.Model(temporal="rw2"), none_in_one_area, "A00000.*rw1"),
        (mm.Model(), none_in_one_outcome, "'y1' has no cases"),
        (mm.Model(effects=mm.Wishart(0.5)), data, "must exceed 1"),
        (mm.Model(mm.ICAR(rank=3), effects=mm.Wishart()), data, "square M"),
        (mm.Model(temporal="rw2"), small_study(n_periods=2), "3 periods"),
    ):
        with pytest.raises(mm.InputError, match=message):
            model.resolve(own)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda t: 7, "'z' is constant"),
        (lambda t: 2 * t["x"] - 1, "'z' is collinear with 'x'"),
        (lambda t: t["outcome"], "collinear with the intercept"),
        (lambda t: t["w"].mask(t.index == 3), "'z' is missing in 1 row"),
        (lambda t: t["w"].astype(object).mask(t.index == 3, "n.d."), "'z' cannot be used.*'n.d.'"),
    ],
)
def test_a_bad_covariate_is_named(column, message):
    data = mm.read_data(small_study().to_frame().assign(z=column))
    with pytest.raises(mm.InputError, match=message):
        mm.Model("iid", covariates=["x", "z"]).build(data)


SPATIAL = ["none", "iid", "icar", "pcar", "lcar", "bym", "bym2"]
TEMPORAL = ["none", "iid", "linear", "rw1", "rw2"]
EXTRAS = [
    {"effects": "fixed"},
    {"family": "negative-binomial", "covariates": ["x"]},
    {"effects": mm.Wishart(), "intercept": "shared"},
    {"family": mm.NormalPoisson(covariates=["w"], spatial_lag=True)},
    {
        "covariates": mm.Covariates(["x", "w"], by_outcome=True, spatial_plus=["w"]),
        "spatial_lag": True,
    },
    {"effects": mm.Wishart(inverse=True)},
    {"effects": mm.Random(mm.PC(1, 0.1))},
]


@pytest.mark.slow_except("iid-linear")
@pytest.mark.parametrize(("spatial", "temporal"), list(product(SPATIAL, TEMPORAL)))
def test_every_combination_builds_or_is_refused(spatial, temporal):
    """Every triple of terms, while the other options, the map and the number of outcomes take
    turns.
    """
    for n, interaction in enumerate(["none", "linear", "I", "II", "III", "IV"]):
        turn = SPATIAL.index(spatial) + 3 * TEMPORAL.index(temporal) + n
        data = small_study(n_outcomes=1 + turn % 3, pieces=turn % 2 == 1)
        options, term = EXTRAS[turn % len(EXTRAS)], spatial
        if (
            turn % 5 == 0
            and spatial != "none"
            and not isinstance(options.get("effects"), mm.Wishart)
        ):
            term = {"kind": spatial, "rank": max(1, turn % 3)}
        model = mm.Model(term, temporal, interaction, **options)
        dimensions = {"iid": 4, "rw1": 4, "rw2": 3}.get(temporal, 99)
        if options == {"effects": "fixed"} and dimensions < 2 * len(data.outcomes):
            with pytest.raises(mm.InputError, match="improper"):
                model.build(data)
            continue
        tape = FlatModel(model.build(data)).log_density()
        assert np.isfinite(
            tape.evaluator()(np.random.default_rng(0).uniform(-1, 1, (3, tape.n_inputs)))
        ).all(), model


def test_a_vague_prior_written_out_for_the_dispersion_is_kept():
    vague = mm.Prior("Normal", sigma=1000**0.5, on="standardised")
    for options, sigma in (({}, 1), ({"prior": vague}, 31.62), ({"priors": {"x": vague}}, 31.62)):
        model = mm.Model(family=mm.NegativeBinomial(covariates=mm.Covariates("x", **options)))
        for copy in (model, mm.Model.from_dict(model.to_dict()), pickle.loads(pickle.dumps(model))):
            assert f"x in log τ ~ Normal(mu=0, sigma={sigma})" in str(copy)
    assert mm.Model(covariates=mm.Covariates("x", prior=vague)) == mm.Model(covariates="x")


def test_a_standardised_prior_on_a_slope_is_refused():
    for term in (mm.Linear, mm.RW2):
        with pytest.raises(mm.InputError, match="per period"):
            term(slope=mm.Prior("Normal", sigma=1, on="standardised"))


def test_a_negative_pcar_parameter_is_within_its_range():
    data, prior = small_study(), mm.Prior("Uniform", lower=-1, upper=1)
    for term, is_restricted in ((mm.PCAR, False), (mm.LCAR, True)):
        model = mm.Model(term(mixing=prior)).resolve(data)
        *_, sentence = terms_of(model)["spatial"].in_words(setting_of(model, data))
        assert ("restricted to its range" in sentence) == is_restricted


def test_the_methods_call_a_pcar_prior_restricted_only_beyond_the_map_s_own_bound():
    # A map with triangles allows ρ below −1: down to 1 over the least eigenvalue of D⁻¹W.
    data = small_study()
    pairs = [*data.neighbours.pairs, *combinations(range(4), 2), (4, 6), (5, 7)]
    data = replace(data, neighbours=Neighbours.from_links(len(data.areas), pairs))
    w = data.neighbours.adjacency.toarray()
    bound = 1 / np.linalg.eigvals(w / w.sum(axis=1, keepdims=True)).real.min()
    assert bound < -1.02
    for lower, is_restricted in ((bound + 0.01, False), (bound - 0.01, True)):
        term = mm.PCAR(mixing=mm.Prior("Uniform", lower=lower, upper=1))
        for model in (mm.Model(term), mm.Model(interaction=mm.Interaction("III", space=term))):
            model = model.resolve(data)
            setting = setting_of(model, data)
            words = [x for each in terms_of(model).values() for x in each.in_words(setting)]
            (sentence,) = (x for x in words if "mixing parameter" in x)
            assert ("restricted to its range" in sentence) == is_restricted


def test_a_correlated_interaction_is_printed_and_worded_with_its_m_last():
    data = small_study()
    model = mm.Model(interaction=mm.Interaction("II", time="ar1", correlated=True)).resolve(data)
    assert "correlated between outcomes: cells of M" in str(model).splitlines()[-1]
    _, rho, m_model, m = terms_of(model)["interaction"].in_words(setting_of(model, data))
    assert "its ρ had" in rho and "was an M-model" in m_model and "its matrix M" in m


def test_a_user_may_subclass_a_term_as_a_dataclass():
    @dataclass(frozen=True, repr=False, kw_only=True)
    class Noted(mm.ICAR):
        note: str = ""

    assert repr(mm.Model(Noted(rank=1, note="mine")).spatial) == "Noted(rank=1, note='mine')"
