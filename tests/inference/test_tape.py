"""The tape against PyTensor's own evaluation, and the graph under plain PyMC."""

import itertools
from contextlib import suppress

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode
from scipy import sparse, special

import mmodels_pymc as mm
from mmodels_pymc.graph import kernels
from mmodels_pymc.graph.distributions import log_prior
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.inference.flat_model import Space
from mmodels_pymc.inference.tape import tiling
from mmodels_pymc.inference.tape.function import Declined
from mmodels_pymc.inference.tape.tape import Tape
from mmodels_pymc.linalg.factor import Pattern
from mmodels_pymc.linalg.matrices import laplacian
from mmodels_pymc.model.priors.scalar import DISTRIBUTIONS
from tests.conftest import quick, short_run
from validation.small_maps import small_study, with_counts

PYTHON = Mode(linker="py", optimizer=None)


@pytest.mark.slow_except("dense-model1")
@pytest.mark.parametrize("model", [
    mm.Model("bym2", "rw2", "IV", family="negative-binomial", covariates=["x"]),
    mm.Model(mm.PCAR(rank=2), "iid", "I", family=mm.NormalPoisson(covariates=["w"])),
])  # fmt: skip
@pytest.mark.parametrize("path", ["dense", "sparse"])
def test_tape_gives_pymcs_density_and_its_true_gradient(model, path, request):
    if path == "sparse":
        request.getfixturevalue("sparse_path")
    data = small_study(n_outcomes=3, pieces=True)
    graph = model.build(with_counts(data, data.observed, suppress=True))
    tape, rng = Space(graph).log_density(), np.random.default_rng(0)
    point = {v.name: rng.normal(0, 0.5, v.type.shape) for v in Space(graph).variables}
    vector = np.concatenate([np.ravel(x) for x in point.values()])
    evaluate = tape.evaluator()
    value, *gradient = evaluate(vector[None])[0]
    assert value == pytest.approx(
        sum(map(np.sum, graph.compile_logp(sum=False, mode=PYTHON)(point))), rel=1e-11
    )
    steps = 1e-5 * np.eye(len(vector))
    np.testing.assert_allclose(
        gradient,
        (evaluate(vector + steps)[:, 0] - evaluate(vector - steps)[:, 0]) / 2e-5,
        rtol=1e-5,
        atol=1e-5,
    )


@pytest.mark.slow_except("2-model1")
@pytest.mark.parametrize("model", [
    mm.Model("bym2", "rw1", "IV", family="negative-binomial", covariates=["x"]),
    mm.Model("lcar", "linear", "I"),
])  # fmt: skip
@pytest.mark.parametrize("shortest", [2, 7])
def test_tiles_change_nothing_but_rounding(model, shortest, sparse_path, monkeypatch):
    data = small_study(n_outcomes=2, grid=(5, 7))
    graph = model.build(with_counts(data, data.observed, suppress=True))
    whole = Space(graph).log_density()
    for name, value in {"LARGE": 30, "TILE": 16, "SHORTEST": shortest}.items():
        monkeypatch.setattr(tiling, name, value)
    tiled = Space(graph).log_density()
    assert len(tiled.linked[0]) > 2 * len(whole.linked[0])
    points = np.random.default_rng(0).normal(0, 0.5, (3, whole.n_inputs))
    expected = whole.evaluator()(points)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(tiled.evaluator()(points), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in DISTRIBUTIONS if "Flat" not in name])
def test_every_distribution_runs_on_the_tape_and_matches_scipy(name):
    parameters = {
        key: 1.5 + n
        for n, (key, default) in enumerate(DISTRIBUTIONS[name][0].items())
        if default is None
    }
    prior, x, at = mm.Prior(name, **parameters), pt.dvector(), np.array([0.1, 0.4, 0.8])
    density = log_prior(prior, x)
    values, slopes = Tape(
        {x: (3,)}, [density, pytensor.grad(density.sum(), x, disconnected_inputs="ignore")]
    )(at)
    reference = prior._scipy().logpdf
    assert np.ptp(values - reference(at)) < 1e-7
    np.testing.assert_allclose(
        slopes, (reference(at + 1e-6) - reference(at - 1e-6)) / 2e-6, atol=1e-5
    )


@pytest.mark.parametrize("n_rows", [1, 3, 4, 9])
def test_sparse_maps_and_their_transposes_match_dense_algebra(n_rows):
    rng, structure = np.random.default_rng(0), laplacian(small_study(grid=(9, 9)).neighbours)
    pattern, x = Pattern(structure), pt.dmatrix()
    factors = [pattern.factorise(pattern.load(structure), 1 + n) for n in range(n_rows)]
    lower = np.array([factor.pruned() for factor in factors])
    assert (lower == 0).any()
    units = np.tile(np.eye(81), (n_rows, 1, 1))
    units[:, pattern.rows, pattern.columns] = lower
    oblong = sparse.random_array((7, 81), density=0.2, rng=rng)
    for op, dense in (
        (SparseMap.solver(pattern, lower), np.linalg.inv(units)),
        (SparseMap.solver(pattern, lower[:1]), np.linalg.inv(units[:1])),
        (SparseMap.product(oblong), oblong.toarray()[None]),
    ):
        for side, matrices in ((op, dense), (op.transposed, dense.mT)):
            rows = rng.normal(size=(n_rows, matrices.shape[2]))
            (found,) = Tape({x: rows.shape}, [side(x)])(rows.ravel())
            np.testing.assert_allclose(found, (matrices @ rows[..., None])[..., 0], atol=1e-12)


def test_factors_that_are_pruned_to_their_diagonals_change_nothing():
    pattern, x = Pattern(laplacian(small_study().neighbours)), pt.dmatrix()
    solver = SparseMap.solver(pattern, np.zeros((5, len(pattern.rows))))
    rows = np.random.default_rng(0).normal(size=(5, 12))
    for side in (solver, solver.transposed):
        np.testing.assert_array_equal(Tape({x: rows.shape}, [side(x)])(rows.ravel())[0], rows)


@pytest.mark.parametrize("ours, theirs", [(pt.maximum, np.maximum), (pt.minimum, np.minimum)])
def test_extremes_keep_a_nan(ours, theirs):
    x, at = pt.dmatrix(), np.array([[1, 2, np.nan, 0, -np.inf], [2, 1, 0, np.nan, np.inf]])
    np.testing.assert_equal(Tape({x: at.shape}, [ours(x[0], x[1])])(at.ravel())[0], theirs(*at))


def test_exponential():
    x = np.r_[np.linspace(-700, 700, 20001), 0, -800, 800, np.inf, -np.inf, np.nan]
    out = np.empty(len(x))
    kernels.exponential(x, out)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(out, np.exp(x), rtol=2e-13)


def test_trigamma():
    x, at = pt.dvector(), np.r_[np.geomspace(1e-8, 1e12, 200), 11.999, 12, -0.3, -4.5, -20.1]
    (found,) = Tape({x: at.shape}, [pt.tri_gamma(x)])(at)
    np.testing.assert_allclose(found, special.polygamma(1, at), rtol=1e-11)


def test_an_unknown_operation_is_refused():
    x = pt.dvector()
    with pytest.raises(NotImplementedError, match="Erf"):
        Tape({x: (2,)}, [pt.erf(x)])


@pytest.mark.slow
@short_run
def test_plain_pm_sample_fits_the_graph(sparse_path):
    data, model = small_study(n_periods=1, n_outcomes=1), mm.Model(effects="fixed")
    graph = model.build(data)
    assert isinstance(graph, pm.Model)
    trace = pm.sample(
        400,
        tune=300,
        chains=2,
        model=graph,
        random_seed=1,
        progressbar=False,
        var_names=["log_risk"],
    )
    theirs, ours = (
        trace.posterior["log_risk"],
        quick(model, data, draws=1000).tree["posterior"]["log_risk"],
    )
    assert theirs.dims == ours.dims == ("chain", "draw", "area", "time", "outcome")
    assert (
        abs(theirs.mean(("chain", "draw")) - ours.mean(("chain", "draw")))
        < 0.25 * ours.std(("chain", "draw"))
    ).all()


TYPES = ["bool", "int8", "int64", "float32", "float64"]
OPERATIONS = {
    "clip": lambda a, b: pt.clip(a, b, b[::-1]),
    "clip to crossed constants": lambda a, b: pt.clip(a * b, 2, -1),
    "dot": lambda a, b: pt.dot(a.reshape((2, 4)), b.reshape((4, 2))),
    "outer": lambda a, b: pt.dot(a[:, None], b[None]),
    "increment": lambda a, b: a[2:6].inc(b[:4]),
    "scatter": lambda a, b: a[[0, 0, 1, 0]].inc(b[:4]),
    "set": lambda a, b: a[2:6].set(b[:4]),
    "set by index": lambda a, b: a[[5, 0]].set(b[:2]),
    "switch": lambda a, b: pt.switch(a, b, b[::-1]),
    "switch between types": lambda a, b: pt.switch(a > 0, a, b),
    "sum": lambda a, b: pt.sum(a, dtype=b.dtype, acc_dtype=np.result_type(a.dtype, b.dtype).name),
    "product": lambda a, b: pt.prod(a[:3]) + pt.prod(b[:3]),
    "running": lambda a, b: pt.join(0, pt.cumsum(a), pt.cumprod(b[:3])),
    "join": lambda a, b: pt.join(0, a, b),
    "extremes": lambda a, b: pt.maximum(a, b) * pt.minimum(a, b).min(),
    "arithmetic": lambda a, b: (a + b) * b,
}


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_on_any_types_is_pytensors_or_is_declined(name):
    at = np.array([[2.7, -1.3, 0.1, 1e-60, 3.9, 0, -2.2, 1.6], [1.1, 3.3, -0.7, 2, 0, 1.9, -3, 4]])
    x, n_run = pt.dmatrix(), 0

    def typed(row, dtype, is_constant):
        """The tape casts no variable to a narrower type, but it can choose between constants."""
        values = pt.constant(at[row].astype(dtype))
        if is_constant or dtype == "float64":
            return values if is_constant else x[row]
        return pt.switch(x[row] < 9, values, values[::-1])

    for first, second, is_constant in itertools.product(TYPES, TYPES, [False, True]):
        try:
            output = OPERATIONS[name](typed(0, first, is_constant), typed(1, second, is_constant))
            right = pytensor.function([x], output, mode=PYTHON, on_unused_input="ignore")(at)
        except TypeError:  # PyTensor has no such operation.
            continue
        with suppress(Declined):
            (found,) = Tape({x: at.shape}, [output])(at.ravel())
            np.testing.assert_allclose(found, right, rtol=1e-13, err_msg=f"{first}, {second}")
            n_run += not is_constant
    assert n_run


def test_a_variable_in_single_precision_is_declined():
    with pytest.raises(Declined, match="float32"):
        Tape({(x := pt.fvector()): (2,)}, [pt.switch(x > 0, x, 0)])
