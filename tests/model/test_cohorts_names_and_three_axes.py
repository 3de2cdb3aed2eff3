"""Cohorts, named main effects and an interaction of three axes, from the model to the answers."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.model_flags import MODEL, with_model_flags
from mmodels_pymc.model.design import Design
from tests.conftest import quick, short_run
from tests.model.test_layer_operator import assert_matrices_agree
from validation.small_maps import small_study, wider_study, with_counts

ALL_AXES = "area", "time", "age"
SCALE = mm.PC(1, 0.01)
# Each term, as TOML, with its name, the keys of its effect, and true values of its parameters.
CASES = {
    "cohort": (mm.Cohort("rw1"), '{kind = "cohort", structure = "rw1"}', ["cohort"], {}),
    "shared": (
        mm.BYM2(name="shared"),
        '{kind = "bym2", name = "shared"}',
        ["area"],
        {"shared_mixing": 0.5},
    ),
    "interaction[area:time:age]": (
        mm.Interaction("IV", between=ALL_AXES, scale=True, correlated=True),
        '{kind = "interaction", type = "IV", between = ["area", "time", "age"], scale = true, '
        "correlated = true}",
        list(ALL_AXES),
        {},
    ),
}


def model_with(term):
    return mm.Model(mm.ICAR(sigma=mm.PC(0.05, 0.01)), mm.RW1(sigma=SCALE), "none", terms=[term])


def cube(**options):
    return wider_study(**{"n_ages": 3, "n_periods": 6, "size": 300, **options})


@pytest.mark.parametrize("name", CASES)
def test_toml_and_python_give_the_same_term(name):
    term, text, *_ = CASES[name]
    model = mm.Model(terms=[term])
    assert mm.Model.from_dict(tomllib.loads(f"terms = [{text}]")) == model
    assert mm.Model.from_dict(json.loads(json.dumps(model.to_dict()))) == model
    assert f" + {name}\n" in str(model)
    assert_matrices_agree(model, cube(empty=(1, 2)))


@short_run
@pytest.mark.slow_except("cohort-nuts")
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize("name", CASES)
def test_a_saved_fit_recovers_the_term_and_answers(name, method, tmp_path):
    term, _, keys, values = CASES[name]
    model, truth = model_with(term), {"sigma_spatial": 0.01, "sigma_temporal": 0.03, **values}
    truth |= {"intercept": -4.6, "sigma_age": 0.1, f"sigma_{name}": 0.4}
    study = model.simulate(cube(), seed=1, **truth)
    quick(model, study.data, method=method).save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")

    effect = fit.effect(name)
    assert list(effect)[: len(keys) + 1] == [*keys, "outcome"]
    assert np.corrcoef(np.log(effect["median"]), study.truth[name].to_numpy().ravel())[0, 1] > 0.7
    parameters = set(fit.summary()["parameter"])
    assert any(x.startswith(f"sigma_{name.rstrip(']')}") for x in parameters)
    assert set(values) <= parameters and name in set(fit.variability()["term"])
    assert np.isfinite(fit.tree["log_likelihood"]["observed"]).all()
    assert np.isfinite(fit.forecast(2)["mean"]).all()
    assert np.isfinite(fit.estimate(by="time").table()["mean"]).all()
    assert "columns ~" not in fit.methods() and len(fit.correlations()) == 4
    fit.report(tmp_path / "report.html")


def cohorts_of(periods, ages):
    index = pd.MultiIndex.from_product([periods, ages], names=["time", "age"])
    table = index.to_frame(index=False).assign(observed=5, population=1000)
    data = mm.read_data(table, age="age")
    term = Design(mm.Model(terms=[mm.Cohort()]).resolve(data), data).terms[-1]
    (years,) = term.labels.values()
    return years, np.array(years)[term.design_matrix.index[0, 0, :, :, 0]]


@pytest.mark.parametrize(("periods", "ages", "middles", "step"), [
    ([2000, 2001, 2002], ["40-44", "45-49", "50+"], [42.5, 47.5, 52.5], 1),
    ([2000, 2005, 2010], ["40-49", "50-59"], [45, 55], 5),
    ([2000, 2004, 2008], ["40", "50", "60"], [45, 55, 65], 2),
    ([2000, 2005, 2010], ["40-44", "45-49", "50-59"], [42.5, 47.5, 55], 2.5),
])  # fmt: skip
def test_a_cohort_is_the_period_less_the_middle_of_the_ages(periods, ages, middles, step):
    years, of_cells = cohorts_of(periods, ages)
    np.testing.assert_allclose(of_cells, np.subtract.outer(periods, middles), atol=0.01)
    np.testing.assert_allclose(np.diff(years), step)


def test_cohorts_are_a_year_apart_or_more_and_within_half_a_year_of_their_cells():
    years, of_cells = cohorts_of([2000, 2005, 2010], ["0", "1-4", "5-9"])
    np.testing.assert_allclose(np.diff(years), 1)
    assert abs(of_cells - np.subtract.outer([2000, 2005, 2010], [0.5, 3, 7.5])).max() <= 0.5


@pytest.mark.parametrize(("structure", "temporal", "words"), [
    ("rw2", "rw1", "stays with the period"),
    ("rw2", "none", "set temporal='linear'"),
    ("iid", "rw1", "rests on the priors"),
])  # fmt: skip
def test_a_note_says_where_the_drift_went(structure, temporal, words):
    model, data = mm.Model("none", temporal, "none", terms=[mm.Cohort(structure)]), cube()
    assert words in " ".join(Design(model.resolve(data), data).notes)


def test_the_flag_replaces_the_cohorts_of_a_file():
    flags = dict.fromkeys(flag[2:].replace("-", "_") for flag in MODEL) | {"cohort": "rw1"}
    options = with_model_flags({"terms": ["cohort", mm.Seasonal(4)]}, flags)
    assert mm.Model(**options).terms == (mm.Seasonal(4), mm.Cohort("rw1"))


def test_three_axes_are_scaled():
    """At σ = 1, the geometric mean of the values' variances is 1."""
    model, data = mm.Model("none", "none", mm.Interaction("IV", between=ALL_AXES)), cube()
    (layer,) = Design(model.resolve(data), data).terms[-1].layers
    variances = (np.diag(np.linalg.pinv(x.dense(0), 1e-9)) for x in layer.factors.values())
    assert sum(np.log(x).mean() for x in variances) == pytest.approx(0, abs=1e-6)


def test_a_term_with_a_rank_is_shared_in_a_model_of_independent_effects():
    model = mm.Model("bym2", "none", "none", "independent", terms=[mm.ICAR(rank=1, name="shared")])
    truth = model.simulate(small_study(), seed=1, intercept=0).truth
    assert abs(truth["shared_correlation"]).item() == pytest.approx(1)
    assert "spatial_correlation" not in truth


def test_cohorts_need_years_and_ages():
    model, data = mm.Model(terms=[mm.Cohort()]), cube()
    for own, message in (
        (small_study(), "needs several age groups"),
        (replace(data, ages=("young", "middle", "old")), "name rising ages"),
        (replace(data, periods=tuple("uvwxyz")), "years or dates"),
    ):
        with pytest.raises(mm.InputError, match=message):
            model.resolve(own)


@pytest.mark.parametrize("kind", ["bym", "lcar", "pcar", "bym2"])
def test_a_name_changes_nothing_but_the_names(kind):
    term = {"kind": kind, "effects": mm.Random(SCALE)}
    first, second = (
        mm.Model(own, "none", "none").simulate(small_study(), seed=1, intercept=0).truth
        for own in (term, term | {"name": "own"})
    )
    assert all(name.count("own") or name in first for name in second)
    assert not [name for name in second if "mixing" in name and "own" not in name]
    for was, now in zip(first.values(), second.values(), strict=True):
        np.testing.assert_array_equal(was, now)


@pytest.mark.parametrize(("terms", "message"), [
    ([{"kind": "icar", "name": "two words"}], "letters, digits"),
    ([{"kind": "lcar", "name": "area"}], "another use"),
    ([{"kind": "lcar", "name": "sigma_spatial"}], "another use"),
    ([{"kind": "icar", "name": "own"}, {"kind": "rw1", "name": "own"}], "Two terms are named"),
    ([{"kind": "rw2", "name": "own"}, "linear"], "cannot be told apart"),
    ([mm.ICAR(name="own", sigma=SCALE)], "spatial and own describe the same pattern"),
    ([mm.ICAR(rank=1, name="one"), mm.ICAR(rank=1, name="two")], "one and two describe the same"),
    ([mm.LCAR(name="one"), mm.LCAR(name="two")], "one and two describe the same"),
    ([{"kind": "interaction", "type": "linear", "between": ALL_AXES}], "between two axes"),
    ([{"kind": "interaction", "type": "I", "between": ["age", "time", "age"]}], "or all three"),
])  # fmt: skip
def test_terms_that_clash_are_refused(terms, message):
    with pytest.raises(mm.InputError, match=message):
        mm.Model(terms=terms).build(small_study(), literal=True)


def test_a_shared_map_beside_one_of_its_kind_needs_several_outcomes():
    model = mm.Model(mm.ICAR(effects="independent"), terms=[mm.ICAR(rank=1, name="shared")])
    assert "sigma_shared" in model.build(small_study(n_outcomes=2), literal=True).named_vars
    with pytest.raises(mm.InputError, match="spatial and shared describe the same pattern"):
        model.build(small_study(n_outcomes=1), literal=True)


@short_run
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_the_shared_fractions_are_those_of_a_simulated_component(method, tmp_path):
    """The first outcome is mostly shared and the others mostly not. Some counts are missing."""
    rng, data = np.random.default_rng(0), small_study(1, 3, size=300, grid=(7, 7))
    smooth = np.add.outer(np.sin(np.arange(7) / 2), np.cos(np.arange(7) / 2)).reshape(-1, 1, 1)
    shared, own = smooth * [0.6, 0.3, 0.2], rng.normal(size=data.shape) * [0.1, 0.2, 0.3]
    counts = rng.poisson(data.expected * np.exp(shared + own))
    # What the own effects have in common with the map by chance cannot be told from a loading.
    truth = np.corrcoef(smooth.ravel(), (shared + own)[:, 0].T)[0, 1:] ** 2
    data = with_counts(data, counts, rng.uniform(size=data.shape) < 0.03)
    model = mm.Model(mm.IID(effects="independent"), terms=[mm.ICAR(rank=1, name="shared")])
    quick(model, data, method=method).save(tmp_path / "fit.nc")
    fit = mm.load(tmp_path / "fit.nc")

    found = fit.variability().query("term == 'shared'")
    np.testing.assert_allclose(found["median"], truth, atol=0.15)
    assert not fit.summary()["parameter"].str.startswith("spatial_correlation").any()
    fit.report(tmp_path / "report.html")


def test_cohorts_say_how_they_read_ages_that_may_be_codes():
    model, data = mm.Model(terms=[mm.Cohort()]), replace(cube(), ages=("1", "2", "3"))
    assert any("read as ages in years" in x for x in Design(model.resolve(data), data).notes)
