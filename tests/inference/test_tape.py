"""The tape against PyTensor's own evaluation, and the graph under plain PyMC."""

import itertools
import math
from contextlib import suppress
from inspect import signature

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode
from scipy import sparse, special

import mmodels_pymc as mm
from mmodels_pymc.graph.distributions import log_prior
from mmodels_pymc.graph.ops import SparseMap
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.tape import arithmetic, elementwise, machine, program, routines
from mmodels_pymc.inference.tape.function import Declined
from mmodels_pymc.inference.tape.tape import Tape
from mmodels_pymc.linalg.factor import Pattern
from mmodels_pymc.linalg.matrices import laplacian
from mmodels_pymc.model.priors.scalar import DISTRIBUTIONS, scipy_form
from tests.conftest import quick, short_run
from validation.small_maps import small_study, wider_study, with_counts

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
    tape, rng = FlatModel(graph).log_density(), np.random.default_rng(0)
    point = {v.name: rng.normal(0, 0.5, v.type.shape) for v in FlatModel(graph).variables}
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


@pytest.mark.slow_except("model1")
@pytest.mark.parametrize("model", [
    mm.Model("bym2", "rw1", "IV", family="negative-binomial", covariates=["x"]),
    mm.Model("lcar", "linear", "I"),
])  # fmt: skip
def test_fusing_and_sharing_change_nothing_but_rounding(model, sparse_path, monkeypatch):
    data = small_study(n_outcomes=2, grid=(5, 7))
    graph = model.build(with_counts(data, data.observed, suppress=True))
    monkeypatch.setattr(arithmetic, "_FEWEST_TO_SEARCH", 4)
    fused = FlatModel(graph).log_density()
    monkeypatch.setattr(arithmetic, "_FEWEST_TO_SEARCH", np.inf)
    monkeypatch.setattr(program, "fuse", lambda instructions, readers: instructions)
    plain = FlatModel(graph).log_density()
    assert len(fused.linked.lines) < len(plain.linked.lines)
    points = np.random.default_rng(0).normal(0, 0.5, (3, plain.n_inputs))
    expected = plain.evaluator()(points)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(fused.evaluator()(points), expected, rtol=1e-9, atol=1e-9)


CROSSED = [
    mm.Interaction("IV", between=("area", "age")),
    mm.Interaction("I", between=("age", "time")),
]


@pytest.mark.slow_except("three interactions")
@pytest.mark.parametrize("model, study, suppress, is_contracted", [
    pytest.param(mm.Model(terms=CROSSED), {"n_ages": 3, "grid": (3, 7)}, False, True,
                 id="three interactions"),
    (mm.Model(terms=[mm.Cohort("iid")]), {"n_ages": 3, "empty": (1, 2)}, False, True),
    (mm.Model(interaction="none"), {"grid": (4, 4)}, False, True),
    (mm.Model(covariates=["x"]), {"n_ages": 3}, False, False),
    (mm.Model(), {"n_ages": 3}, True, False),
    (mm.Model(family="negative-binomial"), {"n_ages": 3}, False, False),
    (mm.Model(), {}, False, False),
])  # fmt: skip
def test_the_likelihood_from_margins_is_that_of_the_cells(model, study, suppress, is_contracted):
    data, rng = wider_study(**study), np.random.default_rng(0)
    graph = model.build(with_counts(data, data.lower, rng.uniform(size=data.shape) < 0.1, suppress))
    quick = FlatModel(graph).log_density()
    contraction = machine.compiled(routines.contraction).address
    assert (contraction in quick.linked.lines[:, machine.ROUTINE]) == is_contracted
    graph["observed"].tag.total = None
    points = rng.normal(0, 0.5, (3, quick.n_inputs))
    expected = FlatModel(graph).log_density().evaluator()(points)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(quick.evaluator()(points), expected, rtol=1e-9, atol=1e-9)


def random_expression(rng, xp, leaves, n_steps):
    """Combine views of arrays at random, with NumPy or PyTensor as `xp`. Return all the results."""
    shape, found = leaves[0].shape if xp is np else leaves[0].type.shape, list(leaves)

    def pick():
        x, axis = found[rng.integers(max(len(found) - 4, 0), len(found))], int(rng.integers(3))
        few = rng.choice([-1.5, 0.5, 2], shape)
        views = [
            lambda: x[(slice(None),) * axis + (slice(1),)],
            lambda: x[(slice(None),) * axis + (slice(None, None, -1),)],
            lambda: xp.broadcast_to(x, shape).transpose(2, 0, 1).reshape(shape),
            lambda: xp.concatenate([x[..., shape[2] // 2 :], x[..., : shape[2] // 2]], axis=2),
            lambda: x.sum(axis=axis, keepdims=True),
            lambda: x.sum(keepdims=True),
            lambda: x[:1, :1, :1] + few,
            lambda: x * few[:, :1],
        ]
        return xp.broadcast_to(views[n](), shape) if (n := rng.integers(20)) < len(views) else x

    steps = [
        lambda a, b: a + b,
        lambda a, b: a - b,
        lambda a, b: -a * b,
        lambda a, b: 0.5 * a - b / 3,
        lambda a, b: a / (1 + abs(b)),
        lambda a, b: xp.where(a > 0, xp.exp(-abs(a)), b),
    ]
    for _ in range(n_steps):
        found.append(steps[rng.integers(len(steps))](pick(), pick()))
    return found


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 2, 5), (2, 9, 8), (4, 3, 37), (2, 70, 2)])
def test_random_expressions_of_views_are_numpys(shape):
    x, y = pt.tensor(shape=shape), pt.tensor(shape=shape)
    for seed in range(12):
        at = np.random.default_rng(seed).normal(0, 0.3, (2, *shape))
        if seed % 4 == 0:
            at[0, 0, 0, 0], at[1, -1, -1, -1] = np.inf, np.nan
        with np.errstate(all="ignore"):
            ours, theirs = (
                random_expression(np.random.default_rng(seed), xp, leaves, 8)[-1::-5]
                for xp, leaves in ((pt, [x, y]), (np, list(at)))
            )
        for found, right in zip(Tape({x: shape, y: shape}, ours)(at.ravel()), theirs, strict=True):
            np.testing.assert_allclose(found, right, rtol=1e-9, atol=1e-10, err_msg=f"{seed}")


def test_fused_sums_keep_their_order():
    x = pt.dvector()
    outputs = [
        x[0] + (x[1] - x[2]),
        (x[0] - x[0] ** 2) - (x[2] - x[1]),
        (x[:1] + (x[1:2] - x[2:])).sum(),
    ]
    assert Tape({x: (3,)}, outputs)([0.5, 1e20, 1e20]) == [0.5, 0.25, 0.5]


@pytest.mark.parametrize("sizes", [
    (1, 9, 1), (2, 70, 2), (5, 3, 17), (4, 8, 32), (60, 50, 47), (130, 50, 47), (9, 1100, 2),
])  # fmt: skip
def test_matrix_products_of_any_size_and_layout(sizes):
    (n, m, k), rng, x, y = sizes, np.random.default_rng(0), pt.dmatrix(), pt.dmatrix()
    a, b = rng.normal(size=(n, m)), rng.normal(size=(m, k))
    for stored, right in ((b, y), (b.T, y.T)):
        tape = Tape(
            {x: a.shape, y: stored.shape}, [pt.dot(x, right), pt.dot(x, b), pt.dot(a, right)]
        )
        for found in tape(np.r_[a.ravel(), stored.ravel()]):
            np.testing.assert_allclose(found, a @ b, atol=1e-12)


def test_a_function_of_counts_and_one_number_is_computed_for_the_distinct_counts_only():
    tau, counts = pt.dscalar(), np.random.default_rng(0).integers(20, size=1000)
    tape = Tape({tau: ()}, [pt.gammaln(counts + tau).sum()])
    assert tape([0.3])[0] == pytest.approx(special.gammaln(counts + 0.3).sum(), rel=1e-13)
    lines, routine = tape.linked.lines, machine.compiled(elementwise.ROUTINES["GammaLn"])
    (line,) = lines[lines[:, machine.ROUTINE] == routine.address]
    assert line[machine.SIZES] * line[machine.SIZES + 1] == 20


@pytest.mark.parametrize("name", [name for name in DISTRIBUTIONS if "Flat" not in name])
def test_every_distribution_runs_on_the_tape_and_matches_scipy(name):
    parameters = {
        key: 1.5 + n
        for n, (key, each) in enumerate(signature(DISTRIBUTIONS[name][-1]).parameters.items())
        if each.default is each.empty
    }
    prior, x, at = mm.Prior(name, **parameters), pt.dvector(), np.array([0.1, 0.4, 0.8])
    density = log_prior(prior, x)
    values, slopes = Tape(
        {x: (3,)}, [density, pytensor.grad(density.sum(), x, disconnected_inputs="ignore")]
    )(at)
    reference = scipy_form(prior).logpdf
    assert np.ptp(values - reference(at)) < 1e-7
    np.testing.assert_allclose(
        slopes, (reference(at + 1e-6) - reference(at - 1e-6)) / 2e-6, atol=1e-5
    )


@pytest.mark.parametrize("n_rows", [1, 3, 4, 9, 17])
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


FUNCTIONS = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sigmoid": special.expit,
    "softplus": lambda x: np.logaddexp(0, x),
    "gammaln": np.vectorize(lambda x: np.inf if x in (0, -1, -800) else math.lgamma(x)),
    "psi": special.psi,
    "tri_gamma": lambda x: special.polygamma(1, x),
    "sign": np.sign,
    "isinf": np.isinf,
    "isnan": np.isnan,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_accurate_and_keeps_its_special_values(name):
    """The values come in order, and then shuffled, so that each has ordinary and odd neighbours."""
    at = np.r_[np.geomspace(1e-150, 1e305, 4000), np.linspace(1e-3, 40, 8001), 1, 2, 10, 709.5]
    at = np.r_[at, -0.3, -4.5, -20.1, np.inf, np.nan]
    if name not in ("psi", "tri_gamma"):  # Their poles have no agreed value.
        at = np.r_[at, -np.geomspace(1e-300, 800, 2000), 0, -1, -np.inf, 1e-320]
    x, at = pt.dvector(), np.r_[at, np.random.default_rng(0).permutation(at)]
    (found,) = Tape({x: at.shape}, [getattr(pt, name)(x)])(at)
    with np.errstate(all="ignore"):
        right = FUNCTIONS[name](at)
    has_roots = name in ("gammaln", "psi")
    np.testing.assert_allclose(found, right, rtol=1e-13, atol=5e-14 if has_roots else 1e-307)


def test_no_two_routines_share_the_name_by_which_cached_code_is_linked():
    names = [routine.__qualname__ for routine in elementwise.ROUTINES.values()]
    assert len(set(names)) == len(names)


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
