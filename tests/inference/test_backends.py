"""The tape either agrees with PyMC or declines, and the other paths give the same posterior."""

import itertools
from types import SimpleNamespace

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile import Mode
from scipy import stats

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.nuts import density
from mmodels_pymc.inference.tape.function import Declined
from tests.conftest import quick, short_run
from validation.small_maps import small_study

PYTHON = Mode(linker="py", optimizer=None)
PRIORS = [
    lambda name, x: pm.Normal(name, x, 0.1, shape=4),
    lambda name, x: pm.HalfNormal(name, 1 + x**2, shape=4),
    lambda name, x: pm.Gamma(name, 2, pt.exp(x), shape=4),
    lambda name, x: pm.Beta(name, 2, 1 + abs(x), shape=4),
    lambda name, x: pm.Uniform(name, x - 1, x + 2, shape=4),
    lambda name, x: pm.StudentT(name, 4, mu=x, sigma=2, shape=4),
    lambda name, x: pm.Normal(name, 0, x + 0.3, shape=4, initval=np.zeros(4)),  # May be invalid.
    lambda name, x: pm.ZeroSumNormal(name, shape=4) + x,
    lambda name, x: pm.TruncatedNormal(name, x, 1, lower=0, shape=4),
    lambda name, x: pm.Dirichlet(name, np.ones(4)) * x,
]
STEPS = [
    lambda x: x,
    pt.sin,
    pt.cumsum,
    pt.erf,
    pt.floor,
    pt.sort,
    lambda x: x[[0, 0, 2, 1]],
    lambda x: x[::-1] * x.mean() - x.max(),
    lambda x: x + (3 * x).astype("int64"),
    lambda x: x.astype("float32").astype("float64"),
    lambda x: x * x.astype("bool"),
    lambda x: x * ((x > 0) + (x > -1)),
    lambda x: x * ((x > 0) & ~(x > 1)),
    lambda x: x * (~(x > 0).astype("int64")),
    lambda x: x[(x > 0).astype("int64")],
    lambda x: x + pt.as_tensor([1.0, 2.0])[(x > 0).astype("int64")],
    lambda x: pt.where(x > 0.2, x**2, pt.clip(x, -0.3, 1)),
    lambda x: pt.dot(np.arange(16.0).reshape(4, 4) / 16, x),
    lambda x: pt.gammaln(x - 2.3),
    lambda x: x[1:3].inc(x[:2]),
    lambda x: pt.concatenate([x[:2], [1, 2]]),
    lambda x: pt.special.softmax(x, axis=0),
]


def on_tape(model):
    """The tape's density and gradient at a point, and PyMC's. None if the tape declines."""
    space = FlatModel(model)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mmodels_pymc.inference.flat_model.Compiled", lambda *_: None)
        tape = space.log_density()
    if tape is None:
        assert "cannot run" in space.declined
        return None
    vector = np.random.default_rng(0).normal(0, 0.4, tape.n_inputs)
    parts = np.split(vector, np.cumsum([np.prod(s, dtype=int) for s in space.inputs.values()])[:-1])
    point = [
        x.reshape(s) + space._origins[v]
        for x, (v, s) in zip(parts, space.inputs.items(), strict=True)
    ]
    density = model.logp()
    outputs = [density, *pytensor.grad(density, list(space.inputs), disconnected_inputs="ignore")]
    with np.errstate(all="ignore"):
        return tape(vector), pytensor.function(list(space.inputs), outputs, mode=PYTHON)(*point)


def agrees_or_declines(recipe):
    with pm.Model() as model:
        x = pm.Normal("first", 0.2, 1, shape=4)
        for n, (step, prior) in enumerate(recipe):
            x = prior(f"x{n}", step(x))
        pm.Poisson("count", pt.exp(pt.tanh(x)), observed=[0, 1, 3, 2])
    if (found := on_tape(model)) is None:
        return False
    ours, theirs = found
    if not np.isfinite(theirs[0]):
        assert not np.isfinite(ours[0])
        return True
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-7, atol=1e-8)
    return True


@pytest.mark.slow
def test_each_step_and_prior_agrees_with_pymc_or_is_declined():
    steps = [agrees_or_declines([(step, PRIORS[0])]) for step in STEPS]
    priors = [agrees_or_declines([(STEPS[0], prior)]) for prior in PRIORS]
    assert all(steps[:3]) and all(steps[6:8]) and all(priors[:7])
    assert not any(steps[8:10])  # A cast that loses digits.


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.sampled_from(PRIORS)), min_size=2, max_size=3))
def test_generated_graphs_agree_with_pymc_or_are_declined(recipe):
    agrees_or_declines(recipe)


def test_a_random_draw_is_declined():
    from mmodels_pymc.inference.tape.tape import Tape

    x = pt.dscalar()
    with pytest.raises(Declined, match="random draw"):
        Tape({x: ()}, [x + pm.Normal.dist()])


def assert_gamma_posterior(model, **options):
    """With a flat intercept, the common risk is Gamma(cases, expected)."""
    data = mm.read_data(pd.DataFrame({"area": ["a", "b"], "observed": [1, 3], "expected": 2.5}))
    fit = quick(model, data, draws=4000, **options)
    risks = np.exp(fit.tree["posterior/log_risk"].to_numpy()[:, ::5, 0]).ravel()
    assert stats.kstest(risks, stats.gamma(4, scale=1 / 5).cdf).pvalue > 0.001
    assert fit.tree["sample_stats/n_steps"].shape == (2, 4000)
    return " ".join(fit.notes)


@short_run
def test_the_pymc_backend_uses_neither_the_tape_nor_private_nutpie(monkeypatch):
    monkeypatch.delattr("mmodels_pymc.inference.tape.tape.Tape")
    monkeypatch.delattr(nutpie._lib, "PyMcModel")
    assert "slower" not in assert_gamma_posterior(mm.Model("none"), backend="pymc")
    with pytest.raises(mm.InputError, match="Unknown backend"):
        assert_gamma_posterior(mm.Model("none"), backend="jax")


@pytest.mark.slow
@short_run
def test_what_the_tape_declines_is_compiled_with_a_note():
    term = mm.Custom("own", lambda data: pt.erf(pm.Normal("x")))
    assert "cannot run Erf" in assert_gamma_posterior(mm.Model("none", terms=[term]))


def test_a_laplace_fit_says_when_it_could_not_use_the_tape(monkeypatch):
    data = mm.read_data(pd.DataFrame({"area": ["a", "b"], "observed": [40, 60], "expected": 50}))
    usual = mm.Model("none").fit(data, seed=1, method="laplace", progress=False)
    monkeypatch.delattr("mmodels_pymc.inference.tape.tape.Tape")
    compiled = mm.Model("none").fit(data, seed=1, method="laplace", progress=False)
    assert "slower" not in " ".join(usual.notes)
    assert "PyTensor compiled the model" in " ".join(compiled.notes)
    pd.testing.assert_frame_equal(compiled.risks(), usual.risks(), rtol=1e-4)


@short_run
@pytest.mark.parametrize("change", ["name", "version"])
def test_a_change_in_nutpie_falls_back_to_its_public_interface(change, monkeypatch):
    if change == "name":
        monkeypatch.delattr(nutpie._lib, "LogpFunc")
    else:
        monkeypatch.setattr(nutpie, "__version__", "0.99.0")
    assert "nutpie was called through Python" in assert_gamma_posterior(mm.Model("none"))


@pytest.mark.parametrize(("seconds_each", "progress"), [(2, True), (2, False), (0.001, True)])
def test_a_long_preparation_is_announced_at_once(seconds_each, progress, monkeypatch, capsys):
    clock = itertools.count(1, seconds_each)
    monkeypatch.setattr(density, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    space = FlatModel(mm.Model().build(small_study(n_periods=1, n_outcomes=4)))
    size = len(density.Density.of(space, progress).centre)
    lines = capsys.readouterr().err.splitlines()
    if not progress or seconds_each < 1:
        assert lines == []
        return
    assert f"about {2 * (2 * size + 200 - 5)} s for {size} hyperparameters" in lines[0]
    assert "% done" in lines[-1]
    advised = FlatModel(mm.Model(mm.ICAR(rank=3)).build(small_study(n_periods=1, n_outcomes=4)))
    assert len(density.Density.of(advised).centre) < size
