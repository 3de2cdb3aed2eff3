"""Translate each PyTensor operation into instructions.

Every shape is known, so shapes cost nothing.
"""

from functools import reduce, singledispatch
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.graph import Apply, Op, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import ScalarType
from pytensor.tensor import basic, elemwise, extra_ops, math, subtensor
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from scipy import sparse

from mmodels_pymc.graph import ops
from mmodels_pymc.inference.tape import routines
from mmodels_pymc.inference.tape.arithmetic import apply, matrix_product, sum_along
from mmodels_pymc.inference.tape.function import Declined
from mmodels_pymc.inference.tape.program import Operand, Program, Ref

# These give one of their operands, or a truth value, so they are exact in every type.
_KEEPS_TYPE = (
    "Second", "Identity", "Switch", "Maximum", "Minimum", "Clip", "Sign",
    "LT", "GT", "LE", "GE", "EQ", "NEQ", "IsInf", "IsNan",
)  # fmt: skip


def perform(node: Apply, values: list[Any]) -> list[np.ndarray]:
    """Return the outputs of a node whose inputs are all constants, computed with NumPy."""
    op = node.op
    if isinstance(op, elemwise.Elemwise):
        if type(op.scalar_op).__name__ == "Second":
            return [np.broadcast_arrays(*values)[1]]
        if type(op.scalar_op).__name__ == "Switch":  # Its condition must not be rounded.
            return [np.where(*values).astype(node.outputs[0].dtype)]
        if (
            (spec := getattr(op.scalar_op, "nfunc_spec", None))
            and len(values) == spec[1]
            and hasattr(np, spec[0])
        ):
            dtype = node.outputs[0].dtype
            exact = [
                value.astype(dtype) if dtype.startswith("float") else value for value in values
            ]
            return [np.asarray(getattr(np, spec[0])(*exact), dtype=dtype)]
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    scalars = [
        v[()] if isinstance(x.type, ScalarType) else v
        for x, v in zip(node.inputs, values, strict=True)
    ]
    op.perform(node, scalars, storage)
    return [np.asarray(cell[0]) for cell in storage]


@singledispatch
def lower(op: Op, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    """Add a node's instructions to the program, and return its outputs, or raise `Declined`."""
    raise Declined(str(op))


@lower.register
def _(
    op: ViewOp | SpecifyShape | basic.ScalarFromTensor | basic.TensorFromScalar,
    node: Apply,
    values: list[Operand],
    program: Program,
) -> list[Operand]:
    return values[:1]


@lower.register
def _(op: CheckAndRaise, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    """A failed check on a distribution's parameters gives a density of zero, as in PyMC."""
    value, *conditions = values
    failed = np.array(-np.inf if type(op).__name__ == "CheckParameterValue" else np.nan)
    for condition in conditions:
        value = apply("Switch", [condition, value, failed], program)
    return [value]


@lower.register
def _(op: Shape | Shape_i, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    return list(perform(node, [np.broadcast_to(0.0, values[0].shape)]))


def _move(node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    """Lower an operation that only rearranges numbers, by rearranging their addresses."""
    n_data = 1 + isinstance(node.op, subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor)
    if isinstance(node.op, basic.MakeVector):
        return [Ref(np.array([program.addresses(value) for value in values]))]
    if isinstance(node.op, basic.Join):
        return [Ref(np.concatenate([program.addresses(x) for x in values], node.op.axis))]
    _need_constants(node, values[n_data:])
    arguments = [*(program.addresses(x).astype(float) for x in values[:n_data]), *values[n_data:]]
    return [Ref(result.astype(np.int64)) for result in perform(node, arguments)]


def _need_constants(node: Apply, values: list[Operand]) -> None:
    """Decline a node unless these operands, its indices or shapes, are constants."""
    if any(isinstance(value, Ref) for value in values):
        raise Declined(f"{node.op} with an index or a shape that depends on a variable")


for _rearranging in (
    elemwise.DimShuffle, Reshape, basic.Join, basic.Split, basic.MakeVector, basic.Alloc,
    basic.ExtractDiag, subtensor.Subtensor, subtensor.AdvancedSubtensor,
):  # fmt: skip
    lower.register(_rearranging, lambda op, *arguments: _move(*arguments))


@lower.register
def _(
    op: subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor,
    node: Apply,
    values: list[Operand],
    program: Program,
) -> list[Operand]:
    _need_no_rounding(node, node.inputs[:2])
    if op.set_instead_of_inc:
        return _move(node, values, program)
    _need_exact("Add", node)
    base, increment, *index = values
    _need_constants(node, index)
    hits = perform(node, [np.zeros(base.shape), np.ones(increment.shape), *index])[0]
    if hits.max(initial=0) > 1:
        return [apply("Add", [base, _scatter(op, base.shape, increment, index, program)], program)]
    zeros = np.zeros(base.shape)
    placed = perform(node, [zeros, program.addresses(increment).astype(float), *index])[0]
    padded = Ref(np.where(placed, placed, program.addresses(zeros)).astype(np.int64))
    return [apply("Add", [base, padded], program)]


def _scatter(
    op: subtensor.AdvancedIncSubtensor,
    shape: tuple[int, ...],
    increment: Operand,
    index: list[Operand],
    program: Program,
) -> Ref:
    """Sum increments that share their targets, as in the gradient of a group's effect."""
    if op.ignore_duplicates:
        raise Declined(str(op))
    places = np.arange(prod(shape)).reshape(shape)
    targets = places[subtensor.unflatten_index_variables(index, op.idx_list)]
    ones, sources = np.ones(targets.size), np.arange(targets.size)
    matrix = sparse.coo_array((ones, (targets.ravel(), sources)), (places.size, targets.size))
    flat = np.broadcast_to(program.addresses(increment), targets.shape).reshape(1, -1)
    sums = _sparse_map(ops.SparseMap.product(matrix), Ref(flat), program)
    return Ref(program.addresses(sums).reshape(shape))


@lower.register
def _(op: extra_ops.CumOp, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    name, axis = {"add": "Add", "mul": "Mul"}[op.mode], op.axis
    slices: list[Operand] = [
        Ref(np.asarray(x)) for x in np.moveaxis(program.addresses(values[0]), axis, 0)
    ]
    _need_exact(name, node)
    running = accumulate(slices, lambda a, b: apply(name, [a, b], program))
    return [Ref(np.stack([program.addresses(x) for x in running], axis))]


def _need_exact(name: str, node: Apply) -> None:
    """Decline a node if its result in doubles could differ from that in its own type."""
    inputs, output = {x.dtype for x in node.inputs}, node.outputs[0].dtype
    if name in ("AND", "OR", "Invert"):
        is_exact = inputs == {"bool"}
    elif name == "Mul" and sum(x.dtype != "bool" for x in node.inputs) < 2:
        is_exact = isinstance(node.op, elemwise.Elemwise) or inputs <= {"bool", "float64"}
    elif name == "Cast":
        is_exact = output == "float64" or np.can_cast(node.inputs[0].dtype, output)
    else:
        is_exact = output in ("float64", "int64") or name in _KEEPS_TYPE
    if not is_exact:
        raise Declined(f"{name} to {output}")


def _need_no_rounding(node: Apply, sources: list[Variable]) -> None:
    """Decline a node that stores values in a type that cannot hold them all."""
    output = node.outputs[0].dtype
    if not all(np.can_cast(source.dtype, output) for source in sources):
        raise Declined(f"{node.op} to {output}")


@lower.register
def _(op: elemwise.Elemwise, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    name = type(op.scalar_op).__name__
    if name == "Cast" and node.outputs[0].dtype == "bool":
        return [apply("NEQ", [values[0], np.zeros(())], program)]
    _need_exact(name, node)
    if name in ("Add", "Mul", "Maximum", "Minimum", "AND", "OR"):
        return [_fold(name, values, program)]
    if name == "Clip":
        return [_clip(values, program)]
    if name == "Reciprocal":
        return [apply("TrueDiv", [np.ones(()), values[0]], program)]
    if name == "Invert":
        return [apply("EQ", [values[0], np.zeros(())], program)]
    if name == "IsNan":
        return [apply("NEQ", [values[0], values[0]], program)]
    if name == "IsInf":
        return [apply("EQ", [apply("Abs", values, program), np.array(np.inf)], program)]
    return [apply(name, values, program)]


def _clip(values: list[Operand], program: Program) -> Operand:
    """Lower clip(x, low, high) as PyTensor defines it, also for crossed or NaN bounds."""
    x, low, high = values
    if not isinstance(low, Ref) and not isinstance(high, Ref) and (low <= high).all():
        return apply("Minimum", [apply("Maximum", [x, low], program), high], program)
    capped = apply("Switch", [apply("GT", [x, high], program), high, x], program)
    return apply("Switch", [apply("LT", [x, low], program), low, capped], program)


def _fold(name: str, values: list[Operand], program: Program) -> Operand:
    """Combine operands from left to right by the binary elementwise operation `name`."""
    return reduce(lambda a, b: apply(name, [a, b], program), values)


@lower.register
def _(op: elemwise.CAReduce, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    at, name = program.addresses(values[0]), type(op.scalar_op).__name__
    _need_no_rounding(node, node.inputs)
    if getattr(op, "acc_dtype", None) not in (None, "float64", node.outputs[0].dtype):
        raise Declined(str(op))
    _need_exact(name, node)
    if node.outputs[0].ndim == 0:
        at = np.sort(at, axis=None)  # In the order of memory, a total seldom needs a copy.
    for axis in sorted(op.axis, reverse=True) if node.outputs[0].ndim else [0]:
        rest = at.shape[:axis] + at.shape[axis + 1 :]
        if at.shape[axis] == 0:
            at = program.addresses(np.full(rest, op.scalar_op.identity, dtype=float))
        elif name == "Add" and at.shape[axis] > 1:
            at = program.addresses(sum_along(Ref(at), axis, program))
        else:
            slices: list[Operand] = [Ref(np.asarray(part)) for part in np.moveaxis(at, axis, 0)]
            at = program.addresses(_fold(name, slices, program))
    return [Ref(at)]


@lower.register
def _(op: math.Dot, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    _need_exact("Dot", node)
    return [matrix_product(values[0], values[1], program)]


@lower.register
def _(
    op: ops.GaussianModes | ops.GaussianModesPullback,
    node: Apply,
    values: list[Operand],
    program: Program,
) -> list[Operand]:
    is_forward = isinstance(op, ops.Whitening)
    routine = routines.gaussian_modes if is_forward else routines.gaussian_modes_pullback
    return program.call(routine, op.shapes([x.shape for x in values]), values, values[0].shape)


@lower.register
def _(
    op: ops.SparseGaussian | ops.SparseGaussianPullback,
    node: Apply,
    values: list[Operand],
    program: Program,
) -> list[Operand]:
    is_forward, tiles = isinstance(op, ops.Whitening), op.tiles
    routine = routines.sparse_gaussian if is_forward else routines.sparse_gaussian_pullback
    sizes = *values[2].shape, tiles.n_entries, tiles.n_stored, tiles.n_slots
    table = np.r_[len(tiles.table), tiles.table]
    return program.call(routine, op.shapes([x.shape for x in values]), values, sizes, table)


@lower.register
def _(op: ops.SparseMap, node: Apply, values: list[Operand], program: Program) -> list[Operand]:
    return [_sparse_map(op, values[0], program)]


def _sparse_map(op: ops.SparseMap, x: Operand, program: Program) -> Operand:
    """Add the instruction that applies a sparse map to each row of x, and return its result."""
    table = np.r_[op.width, len(op.links), len(op.entries), op.links]  # Its transpose shares this.
    sizes = *x.shape, op.size, op.transpose
    return program.call(routines.sparse_map, op.shapes([x.shape]), [x, op.entries], sizes, table)[0]
