"""Writing the further terms and families: their names, their refusals, flags and studies."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given
from tests.conftest import short_run
from validation.small_maps import grid_pairs, small_study

REPORTING = mm.Prior("Normal", mu=1, sigma=0.5)
SHORT = {"chains": 1, "draws": 20, "tune": 30}


@pytest.fixture(scope="module")
def data():
    table = small_study(9).to_frame()
    columns = {"code": table["area"], "flag": table["time"] % 2, "twin": table["w"], "text": "a"}
    columns["pair"] = table["area"] + table["time"].astype(str)
    table = table.assign(**columns).assign(text=np.where(table["x"] > 1, "high", "low"))
    return mm.read_data(table, grid_pairs(3, 4))


REFUSED = {
    "temporal and linear.time. describe": lambda: mm.Model(temporal="rw2", terms=[mm.Linear()]),
    "temporal and rw1.time. describe": lambda: mm.Model(terms=[mm.RW1()]),
    "spatial and group.code. describe": lambda: mm.Model("bym2", terms=[mm.Group("code")]),
    "interaction and interaction.time:area.": lambda: mm.Model(
        terms=[mm.Interaction("III", between=("time", "area"))]
    ),
    "smooth.w. and smooth.twin.": lambda: mm.Model(terms=[mm.Smooth("w"), mm.Smooth("twin")]),
    "covariate 'text' and group.text.": lambda: mm.Model(
        covariates=["text"], terms=[mm.Group("text")]
    ),
    "interaction and group.pair.": lambda: mm.Model(interaction="I", terms=[mm.Group("pair")]),
    "Two terms are named 'group.w.'": lambda: mm.Model(terms=[mm.Group("w"), mm.Group("w")]),
    "season cannot be told from the trend": lambda: mm.Model(terms=[mm.Seasonal(12)]),
    "'flag' has two values": lambda: mm.Model(terms=[mm.Smooth("flag")]),
    "varying.text. needs numbers": lambda: mm.Model(terms=[mm.Varying("text")]),
    "age='rw1' needs several age groups": lambda: mm.Model(age="rw1"),
    "interaction.area:age. needs several age": lambda: mm.Model(
        terms=[mm.Interaction("I", between=("area", "age"))]
    ),
    "iid needs its axis": lambda: mm.Model(terms=[mm.IID()]),
    "spatial and bym2": lambda: mm.Model(terms=[mm.BYM2()]),
    "no structure in space": lambda: mm.Model(interaction=mm.Interaction("II", space="lcar")),
    "outcome in covariates: 'y2'": lambda: mm.Model(covariates={"y2": ["x"]}),
    "needs a prior for its logit": lambda: mm.Model(family="under-reported"),
    "needs a proper prior": lambda: mm.Model(family=mm.UnderReported(intercept="Flat")),
    "'twin' is in the regressions of both": lambda: mm.Model(
        family=mm.UnderReported(covariates=["twin"], intercept=REPORTING), terms=[mm.Smooth("w")]
    ),
    "family to be zero-inflated: 'binomial'": lambda: mm.Model(family="zero-inflated-binomial"),
    "rank 1, and a Wishart prior, shrunk": lambda: mm.Model(mm.ICAR(rank=1), effects="shrunk"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_identified_is_refused_by_name(message, data):
    with pytest.raises(mm.InputError, match=message):
        Design(REFUSED[message]().resolve(data), data)


def test_terms_on_one_column_share_its_coefficient(data):
    model = mm.Model(covariates=["X"], terms=[mm.Smooth("x"), mm.Varying("x"), mm.Smooth("w")])
    assert model.resolve(data).covariates.names == ("X", "w")


def test_a_dict_of_lists_is_by_outcome_unless_its_keys_are_options(data):
    assert mm.Model(covariates={"names": ["x"]}) == mm.Model(covariates=["x"])
    columns = Design(mm.Model(covariates={"y1": ["x"]}).resolve(data), data).regression.columns
    assert [column.label for column in columns] == ["x, y1"]
    np.testing.assert_array_equal(columns[0].values, data.covariates["x"] * [0, 1])


def test_a_main_effect_in_terms_takes_an_empty_place(data):
    moved = mm.Model(temporal="none", terms=[mm.AR1()]).resolve(data)
    assert moved == mm.Model(temporal="ar1").resolve(data)


@pytest.mark.parametrize("family", ["negative-binomial", "beta-binomial"])
def test_a_huge_dispersion_gives_the_plain_likelihood(family):
    counts, size = np.array([0.0, 7, 300]), np.array([10.0, 20, 700])
    found = likelihood_of(mm.Model(family=family).family).log_probability(
        counts, np.zeros(3), Given(offset=size, dispersion=41.0)
    )
    plain = stats.poisson(size) if family == "negative-binomial" else stats.binom(size, 0.5)
    np.testing.assert_allclose(found, plain.logpmf(counts), atol=1e-3)


def test_the_literal_graph_draws_the_further_terms_from_their_priors(data):
    narrow, zeros = mm.Prior("Normal", sigma=0.1), mm.Prior("Normal", mu=0, sigma=0.01)
    model = mm.Model(
        interaction=mm.Interaction("IV", space="lcar", correlated=True),
        effects="shrunk",
        intercept=mm.Intercept(prior=narrow),
        covariates=mm.Covariates(prior=narrow),
        family=mm.ZeroInflated(intercept=zeros),
        terms=[mm.Seasonal(3), mm.Smooth("x"), mm.Group("text")],
    )
    with model.build(data, literal=True) as graph:
        assert not graph.potentials
        drawn = pm.sample_prior_predictive(
            20, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    np.testing.assert_allclose(drawn["prior"]["seasonal"].sum("season"), 0, atol=1e-9)
    assert 0.47 < (drawn["prior_predictive"]["observed"] == 0).mean() < 0.7


@pytest.fixture
def ages_and_months(tmp_path, monkeypatch):
    """Simulated counts in one area."""
    monkeypatch.chdir(tmp_path)
    keys = [pd.period_range("2020-03", periods=15, freq="M").astype(str), ["0-39", "40-64", "65+"]]
    table = pd.MultiIndex.from_product(keys, names=["time", "group"]).to_frame(index=False)
    counts = np.random.default_rng(0).poisson(20, len(table))
    table.assign(observed=counts, population=1000).to_csv("counts.csv", index=False)
    return tmp_path


def test_flags_add_a_season_and_choose_the_term_in_age(ages_and_months):
    flags = "--age group --age-term iid --seasonal 12 --family zero-inflated-poisson --out out"
    short = [word for name, value in SHORT.items() for word in (f"--{name}", str(value))]
    assert main(["fit", "counts.csv", *flags.split(), *short, "--quiet"]) == 3
    model = json.loads((ages_and_months / "out" / "fit.json").read_text())["model"]
    assert (model["spatial"], model["age"]["kind"], model["terms"][0]["period"]) == (
        "none",
        "iid",
        12,
    )
    rows = set(pd.read_csv("out/summary.csv")["parameter"])
    assert {"sigma_age", "sigma_seasonal", "zero_probability"} <= rows


@pytest.mark.slow
@short_run
def test_a_study_compares_lists_of_terms_in_one_area(ages_and_months):
    crossed = {"kind": "interaction", "type": "II", "between": ["age", "time"]}
    study = {
        "data": {"counts": "counts.csv", "age": "group"},
        "model": mm.Model(effects="shrunk"),
        "sampling": SHORT,
        "grid": {"terms": [[], [crossed]]},
    }
    table = mm.run_study(study, "study", workers=1, progress=False)
    assert len(table) == 2 and np.isfinite(table["ls"]).all()
    fits = [mm.load(ages_and_months / "study" / name) for name in table["name"]]
    has = ["sigma_interaction[age:time]" in set(fit.summary()["parameter"]) for fit in fits]
    assert sorted(has) == [False, True]
