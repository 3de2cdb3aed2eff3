"""A fit keeps one large array, and derives the others. Data are simulated."""

import copy
import pickle
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.special import logsumexp

import mmodels_pymc as mm
from mmodels_pymc.draws import storage
from mmodels_pymc.draws.lazy import Derived
from mmodels_pymc.inference import reported
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.log_likelihood import LogLikelihood
from mmodels_pymc.inference.psis import psis_loo
from mmodels_pymc.inference.summands import LogRisk, Remainder
from tests.conftest import ROOT, quick, short_run
from validation.small_maps import small_study, wider_study, with_counts

pytestmark = [short_run, pytest.mark.filterwarnings("ignore:The log score", "ignore:Estimated sh")]
SAVED = ROOT / "tests" / "saved"
FIELD, LIKELIHOOD = "posterior/interaction", "log_likelihood/observed"
SPATIAL, RISK = "posterior/spatial", "posterior/log_risk"


def with_gaps():
    """An area without counts, empty periods at both ends, and missing and suppressed counts."""
    data = small_study(7, size=8)
    missing = np.random.default_rng(0).uniform(size=data.shape) < 0.1
    missing[3] = missing[:, 0] = missing[:, -2:] = True
    return with_counts(data, data.observed, missing, suppress=True)


def lacking_a_covariate(period):
    data = with_gaps()
    x = data.covariates["x"].copy()
    x[3, period] = np.nan
    has_row = data.has_row & ~np.isnan(x)
    return replace(data, covariates={**data.covariates, "x": x}, has_row=has_row)


def step(data):
    return pm.Normal("jump", 0, 0.5) * (np.arange(len(data.periods)) > 1)[:, None]


def cells(data):
    return 0.1 * pm.Normal("z", shape=data.shape)


def one_period():
    return small_study(1, 3)


def with_trials():
    return small_study(trials=True)


def with_ages():
    return wider_study(n_periods=4, n_ages=3)


BY_AGE = mm.Model(
    family="zero-inflated-poisson",
    terms=[mm.Interaction("IV", between=("area", "age")), mm.Smooth("x"), mm.Group("g")],
)
BOTH, BY_OUTCOME = [FIELD, LIKELIHOOD], mm.Covariates(["x"], by_outcome=True)
REGRESSION = {"covariates": BY_OUTCOME, "spatial_lag": True}
AR1, VARYING = mm.Interaction("IV", time="ar1"), mm.NegativeBinomial(covariates="x")
TERMS = "intercept", "spatial", "temporal", "age_term", "interaction", "interaction[area:age]"
STEP, CELLS = mm.Custom("step", step), mm.Custom("cells", cells)
CASES = {
    "default": (mm.Model(), small_study, BOTH),
    "centred": (mm.Model("lcar", "ar1", "I", intercept="shared"), with_gaps, BOTH),
    "slopes": (mm.Model("bym", "rw2", "II", **REGRESSION), small_study, BOTH),
    "forecast": (mm.Model("icar", "rw2", "III", covariates=BY_OUTCOME), with_gaps, BOTH),
    "linear": (mm.Model("icar", "linear", "linear", covariates="x"), with_gaps, BOTH),
    "binomial": (mm.Model("bym2", "ar1", AR1, family="binomial"), with_trials, BOTH),
    "dispersion": (mm.Model(interaction="III", family=VARYING), with_gaps, BOTH),
    "no interaction": (mm.Model(interaction="none"), small_study, [RISK, LIKELIHOOD]),
    "terms with gaps": (
        mm.Model("bym2", "rw2", "none", family=VARYING, **REGRESSION),
        lambda: lacking_a_covariate(2),
        [RISK, LIKELIHOOD],
    ),
    "binomial terms": (mm.Model(interaction="none"), with_trials, [RISK, LIKELIHOOD]),
    "ages": (BY_AGE, with_ages, [RISK, LIKELIHOOD]),
    "noise": (mm.Model(interaction="none", family="normal-poisson"), with_gaps, [LIKELIHOOD]),
    "noise and interaction": (mm.Model(family="normal-poisson"), small_study, []),
    "one period": (mm.Model("pcar"), one_period, [SPATIAL, LIKELIHOOD]),
    "low rank": (mm.Model(mm.ICAR(rank=1)), one_period, [SPATIAL, LIKELIHOOD]),
    "two layers": (mm.Model("bym"), one_period, [SPATIAL]),
    "custom": (mm.Model(terms=[STEP]), small_study, BOTH),
    "own cells": (
        mm.Model(interaction="none", terms=[CELLS]),
        small_study,
        ["posterior/cells", LIKELIHOOD],
    ),
    "no last x": (mm.Model(covariates="x"), lambda: lacking_a_covariate(-1), [RISK, LIKELIHOOD]),
    "no third x": (mm.Model(covariates="x"), lambda: lacking_a_covariate(2), [RISK]),
}


def left_out(tree, path):
    with h5py.File(path) as file:
        names = (f"{node.name}/{x}" for node in tree.children.values() for x in node.data_vars)
        return [name for name in names if name not in file]


@pytest.mark.slow_except("default", "terms with gaps")
@pytest.mark.parametrize("case", CASES)
def test_derived_arrays_are_those_that_the_graph_gives(case, monkeypatch, tmp_path):
    model, study, expected = CASES[case]
    direct, derive = {}, reported.Deriver.__call__

    def both(deriver, *arguments):
        """Evaluate every array on the same draws in the sampler's own graph."""
        graph = deriver.graph
        with monkeypatch.context() as patch:
            patch.setattr(reported, "replay", lambda design: None)
            patch.setattr(reported, "_derived", lambda graph: None)
            space = FlatModel(graph.model, graph.innovations)
            whole = derive(reported.Deriver(graph, space), *arguments)
            plain = reported.Deriver(replace(graph, integrated=None), space)
            direct["plain"] = derive(plain, *arguments).log_likelihood.data.astype(float)
        direct.update({f"posterior/{name}": x.data for name, x in whole.posterior.items()})
        direct.update({LIKELIHOOD: whole.log_likelihood.data, "integrated": bool(whole.integrated)})
        return derive(deriver, *arguments)

    monkeypatch.setattr(reported.Deriver, "__call__", both)
    fit = quick(model, study(), draws=30, tune=60)
    fit.save(path := tmp_path / "fit.nc")
    assert left_out(fit.tree, path) == expected
    assert fit.criteria.integrated == direct.pop("integrated")
    plain = direct.pop("plain").reshape(60, -1)
    p_waic, lppd = plain.var(axis=0, ddof=1).sum(), logsumexp(plain, axis=0, b=1 / 60).sum()
    ours = (
        fit.criteria.p_waic,
        fit.criteria.waic,
        fit.criteria.dic - fit.criteria.p_d,
        fit.criteria.ls,
    )
    log_score = -psis_loo(direct[LIKELIHOOD])[0].sum()
    theirs = p_waic, 2 * (p_waic - lppd), -2 * plain.mean(axis=0).sum(), log_score
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    loaded = mm.load(path)
    xr.testing.assert_identical(loaded.tree, fit.tree)
    assert list(loaded.tree["posterior"]) == list(fit.tree["posterior"])
    # Rounding a log-risk moves a term by as much, and a log-likelihood by that times its slope.
    rounding = np.finfo(np.float32).eps * np.nanmax(abs(direct["posterior/log_risk"]))
    for name, values in direct.items():
        assert loaded.tree[name].dtype == values.dtype
        slope = np.nanmax(fit.data.upper) if name == LIKELIHOOD else 2
        np.testing.assert_allclose(loaded.tree[name], values, 2e-7, rounding * slope, err_msg=name)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("lean") / "fit.nc"
    quick(mm.Model(covariates=BY_OUTCOME), with_gaps(), draws=40).save(path)
    return path


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("name", [FIELD, LIKELIHOOD])
def test_any_part_is_that_of_the_whole(saved, name, on_disk, monkeypatch):
    whole = mm.load(saved).tree[name].load()
    monkeypatch.setattr("mmodels_pymc.inference.log_likelihood._CHUNKS_READ", 2)
    monkeypatch.setattr(storage, "CHUNK", 2000)
    if on_disk:
        monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    lazy, third = mm.load(saved).tree[name], whole.dims[2]
    for pick in (
        {"chain": -1, "draw": 3},
        {"chain": 0, "draw": slice(None, None, -3), third: [5, 1]},
        {"draw": slice(0, 0)},
        {"draw": xr.DataArray([1, 2], dims="x"), third: xr.DataArray([4, 0], dims="x")},
        dict.fromkeys(whole.dims, 1),
        {whole.dims[-1]: 1},
        {},
    ):
        xr.testing.assert_allclose(lazy.isel(pick), whole.isel(pick), rtol=2e-7, atol=0)
    xr.testing.assert_allclose(*(x.stack(s=["chain", "draw"]) for x in (lazy, whole)), rtol=2e-7)


@pytest.mark.slow
def test_nothing_is_derived_whole_until_it_is_asked_for_and_then_once(saved, monkeypatch, tmp_path):
    monkeypatch.setattr(storage, "CHUNK", 2000)
    calls = []
    for cls in (Remainder, LogLikelihood):
        monkeypatch.setattr(cls, "whole", lambda x, f=cls.whole: calls.append(type(x)) or f(x))
    fit = mm.load(saved)
    fit.write(tmp_path), fit.interaction(), repr(fit.tree)
    assert calls == []
    for _ in range(2):
        fit.tree[FIELD].to_numpy(), fit.loo()
    assert calls == [Remainder, LogLikelihood]
    fit.save(path := tmp_path / "again.nc")
    assert left_out(fit.tree, path) == [FIELD, LIKELIHOOD]


@pytest.mark.filterwarnings("ignore:The model does not reproduce")
def test_a_fit_with_small_terms_never_has_all_its_log_risks(monkeypatch, tmp_path):
    monkeypatch.setattr(storage, "CHUNK", 5000)
    for cls in (LogRisk, LogLikelihood):
        monkeypatch.setattr(cls, "whole", lambda _: pytest.fail("The whole array was made."))
    fit = quick(mm.Model(terms=[BY_AGE.terms[0]]), with_ages(), draws=40, tune=60).extend(10)
    fit.write(tmp_path)
    assert left_out(fit.tree, tmp_path / "fit.nc") == [RISK, LIKELIHOOD]
    monkeypatch.setattr(storage, "LARGEST_IN_MEMORY", 1000)
    loaded = mm.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.risks(), fit.risks())
    assert loaded.tree[LIKELIHOOD][..., :3].to_numpy().shape == (2, 50, 3)
    some = {"area": slice(None, None, -2), "draw": [7, 3], "age": 1}
    terms = sum(loaded.tree["posterior"][x].isel(some, missing_dims="ignore") for x in TERMS)
    xr.testing.assert_allclose(
        loaded.tree[RISK].isel(some), terms.transpose("chain", "draw", "area", "time", "outcome")
    )


def assign(tree):
    tree[FIELD][0, 0] = 7


def overwrite(tree):
    tree[LIKELIHOOD].values[0, 0] = 7


def shift(tree):
    tree["posterior/log_risk"] = tree["posterior/log_risk"] + 1


def reverse(tree):
    tree["posterior"]["interaction"] = tree[FIELD].variable[:, ::-1]


@pytest.mark.slow_except("assign-still_derived0")
@pytest.mark.parametrize(
    ("edit", "still_derived"),
    [(assign, [LIKELIHOOD]), (overwrite, [FIELD]), (shift, []), (reverse, [LIKELIHOOD])],
)
def test_a_users_change_to_the_tree_is_saved(saved, edit, still_derived, tmp_path):
    fit = mm.load(saved)
    edit(fit.tree)
    assert not fit.tree.equals(mm.load(saved).tree)
    fit.save(path := tmp_path / "fit.nc")
    assert left_out(fit.tree, path) == still_derived
    xr.testing.assert_equal(mm.load(path).tree, fit.tree)


def test_the_tree_can_be_copied_pickled_and_written_whole(saved, tmp_path):
    tree = mm.load(saved).tree
    tree[LIKELIHOOD][0, 0].to_numpy()
    copies = [copy.deepcopy(tree), pickle.loads(pickle.dumps(tree))]
    tree.to_netcdf(path := tmp_path / "whole.nc", engine="h5netcdf")
    for each in (*copies, xr.load_datatree(path, engine="h5netcdf")):
        for name in (FIELD, LIKELIHOOD):
            np.testing.assert_array_equal(each[name], tree[name])


def test_inputs_of_a_wrong_shape_are_refused(saved):
    variable = mm.load(saved).tree[LIKELIHOOD].variable
    extra = Derived.behind(variable).extra
    extra["Phi_spatial"] = extra["Phi_spatial"][..., 1:]
    with pytest.raises(mm.InputError, match="do not match its model"):
        variable.to_numpy()


@pytest.mark.slow_except("format_2_ages", "format_3_ages")
@pytest.mark.filterwarnings("ignore:The prior on M")
@pytest.mark.parametrize(
    "name",
    [
        "format_2",
        "format_2_one_period",
        "format_2_terms",
        "format_2_ages",
        "format_3",
        "format_3_ages",
    ],
)
def test_a_saved_fit_still_gives_what_it_left_out(name):
    """Keep these files as they are."""
    fit = mm.load(SAVED / f"{name}.nc")
    with np.load(SAVED / f"{name}_derived.npz") as then:
        assert left_out(fit.tree, SAVED / f"{name}.nc") == list(then)
        for path, values in then.items():
            np.testing.assert_allclose(fit.tree[path], values, rtol=1e-6, atol=1e-9)
    pd.testing.assert_frame_equal(fit.summary(), pd.read_csv(SAVED / f"{name}_summary.csv"))


def test_blocks_of_log_risks_read_in_any_order_are_the_sums_of_their_terms():
    posterior = quick(mm.Model(terms=[BY_AGE.terms[0]]), with_ages(), draws=10, tune=10).tree[
        "posterior"
    ]
    whole = sum(posterior[x] for x in TERMS).transpose(*posterior["log_risk"].dims)
    first, second = {"area": 0}, {"area": slice(1, 3)}
    for block in (first, second, second | {"draw": 3}, first | {"time": 2}, {"chain": 1}, first):
        np.testing.assert_allclose(posterior["log_risk"][block], whole[block], atol=1e-5)
