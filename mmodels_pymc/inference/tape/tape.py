"""A PyTensor graph as a fast function of one flat vector.

PyTensor's own backends spend from ten seconds to a minute compiling each new model, which is
longer than NUTS needs to sample it. A tape lists the graph's array operations for an interpreter
that is compiled once for all models, so a new model starts at once. Every shape is known when a
tape is made, so shapes cost nothing to run.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate
from math import prod
from typing import Any, NoReturn

import numpy as np
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import ScalarType
from pytensor.tensor import basic, elemwise, extra_ops, math, subtensor
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from scipy import sparse

from mmodels_pymc.graph import ops
from mmodels_pymc.inference.tape import machine, routines
from mmodels_pymc.inference.tape.arithmetic import apply, matrix_product, sum_along
from mmodels_pymc.inference.tape.function import Declined, Function, Inputs, unflatten
from mmodels_pymc.inference.tape.program import Operand, Program, Ref

_REARRANGING = (
    elemwise.DimShuffle, Reshape, basic.Split, basic.Alloc, basic.ExtractDiag,
    subtensor.Subtensor, subtensor.AdvancedSubtensor,
)  # fmt: skip
# These give one of their operands, or a truth value, so they are exact in every type.
_KEEPS_TYPE = (
    "Second", "Identity", "Switch", "Maximum", "Minimum", "Clip", "Sign",
    "LT", "GT", "LE", "GE", "EQ", "NEQ", "IsInf", "IsNan",
)  # fmt: skip


class Tape(Function):
    """Compute `outputs` from `inputs`, whose shapes are given, or raise `Declined`."""

    def __init__(self, inputs: Inputs, outputs: Sequence[Variable]) -> None:
        if rounded := {x.dtype for x in inputs} & {"float16", "float32"}:
            raise Declined(f"a variable of type {min(rounded)}")
        program = Program()
        self.n_inputs = sum(map(prod, inputs.values()))
        start = program.reserve(self.n_inputs)
        source = np.arange(start, start + self.n_inputs)
        parts = map(Ref, unflatten(source, list(inputs.values())))
        values: dict[Variable, Operand] = dict(zip(inputs, parts, strict=True))

        def value_of(variable: Variable) -> Operand:
            """Return a graph variable's operand: its constant value, or where it is computed."""
            if isinstance(variable, Constant):
                return np.asarray(variable.data)
            if isinstance(variable, SharedVariable):
                return np.asarray(variable.get_value())
            return values[variable]

        with np.errstate(all="ignore"):
            for node in toposort(outputs, blockers=list(inputs)):
                if isinstance(node.op, RNGConsumerOp):
                    raise Declined(f"the random draw {node.op}")
                operands = [value_of(variable) for variable in node.inputs]
                is_computed = any(isinstance(operand, Ref) for operand in operands)
                results = lower(node, operands, program) if is_computed else perform(node, operands)
                values.update(zip(node.outputs, results, strict=True))
        self.shapes = [value_of(output).shape for output in outputs]
        joined = np.concatenate([program.addresses(value_of(output)).ravel() for output in outputs])
        self.linked = program.link(start, program.copy(Ref(joined)))

    def __reduce__(self) -> NoReturn:
        raise TypeError("A tape holds the addresses of code, so it cannot leave its process.")

    def evaluator(self) -> Callable[[np.ndarray], np.ndarray]:
        """Make a function from rows of inputs to rows of outputs, with a memory of its own."""
        lines, memory, indices, places = self.linked
        memory, n_outputs = machine.aligned(memory), self.n_outputs

        def evaluate(rows: np.ndarray) -> np.ndarray:
            """Run the interpreter on each row of inputs, and return the rows of outputs."""
            results = np.empty((len(rows), n_outputs))
            machine.evaluate(lines, memory, indices, places, rows, results)
            return results

        return evaluate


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


def lower(node: Apply, values: list[Operand], program: Program) -> Sequence[Operand]:
    """Add a node's instructions to the program, and return its outputs, or raise `Declined`."""
    match op := node.op:
        case ViewOp() | SpecifyShape() | basic.ScalarFromTensor() | basic.TensorFromScalar():
            return values[:1]
        case Shape() | Shape_i():
            return perform(node, [np.broadcast_to(0.0, values[0].shape)])
        case basic.MakeVector():
            return [Ref(np.array([program.addresses(x) for x in values]))]
        case basic.Join():
            return [Ref(np.concatenate([program.addresses(x) for x in values], op.axis))]
        case _ if isinstance(op, _REARRANGING):
            return _rearrange(node, values[:1], values[1:], program)
        case subtensor.IncSubtensor() | subtensor.AdvancedIncSubtensor():
            _need_no_rounding(node, node.inputs[:2])
            if op.set_instead_of_inc:
                return _rearrange(node, values[:2], values[2:], program)
            return [apply("Add", [values[0], _increments(node, values, program)], program)]
        case CheckAndRaise():  # A distribution's invalid parameters give it no density, as in PyMC.
            value, *conditions = values
            failed = np.array(-np.inf if type(op).__name__ == "CheckParameterValue" else np.nan)
            for condition in conditions:
                value = apply("Switch", [condition, value, failed], program)
            return [value]
        case elemwise.Elemwise():
            return [_elementwise(node, values, program)]
        case elemwise.CAReduce():
            return [_reduction(node, program.addresses(values[0]), program)]
        case extra_ops.CumOp():
            _need_exact(name := op.mode.capitalize(), node)
            slices = _slices(program.addresses(values[0]), op.axis)
            running = accumulate(slices, lambda a, b: apply(name, [a, b], program))
            return [Ref(np.stack([program.addresses(x) for x in running], op.axis))]
        case math.Dot():
            _need_exact("Dot", node)
            return [matrix_product(values[0], values[1], program)]
        case ops.Native():
            return _native(op, values, program)
    raise Declined(str(op))


def _rearrange(
    node: Apply, data: list[Operand], rest: list[Operand], program: Program
) -> list[Ref]:
    """Return the outputs of a node that only moves numbers, such as a reshape or a slice.

    It is applied to the addresses of `data`, so it adds no instruction. `rest` has its indices or
    shapes, which must be constant.
    """
    if any(isinstance(value, Ref) for value in rest):
        raise Declined(f"{node.op} with an index or a shape that depends on a variable")
    arguments = [*(program.addresses(x).astype(float) for x in data), *rest]
    return [Ref(result.astype(np.int64)) for result in perform(node, arguments)]


def _increments(node: Apply, values: list[Operand], program: Program) -> Operand:
    """Return what `x[index] += increment` adds to each element of x."""
    _need_exact("Add", node)
    (base, increment, *index), op = values, node.op
    blank = Ref(np.zeros(base.shape))  # Adding ones to it counts the increments of each element.
    (hits,) = _rearrange(node, [blank, Ref(np.ones(increment.shape))], index, program)
    if hits.at.max(initial=0) <= 1:
        (placed,) = _rearrange(node, [blank, increment], index, program)
        return Ref(np.where(hits.at, placed.at, program.addresses(np.zeros(base.shape))))
    # Several increments share a target, as in the gradient of a group's effect.
    if op.ignore_duplicates:
        raise Declined(str(op))
    places = np.arange(blank.at.size).reshape(base.shape)
    targets = places[subtensor.unflatten_index_variables(index, op.idx_list)]
    ones, sources = np.ones(targets.size), np.arange(targets.size)
    matrix = sparse.coo_array((ones, (targets.ravel(), sources)), (places.size, targets.size))
    flat = np.broadcast_to(program.addresses(increment), targets.shape).reshape(1, -1)
    (sums,) = _native(ops.SparseMap.product(matrix), [Ref(flat)], program)
    return Ref(program.addresses(sums).reshape(base.shape))


def _elementwise(node: Apply, values: list[Operand], program: Program) -> Operand:
    """Return the result of an elementwise node, written in the operations that `apply` has."""

    def f(name: str, *operands: Operand | float) -> Operand:
        """Return the result of the named elementwise operation on operands or plain numbers."""
        return apply(name, [x if isinstance(x, Ref) else np.asarray(x) for x in operands], program)

    name, x = type(node.op.scalar_op).__name__, values[0]
    if name == "Cast" and node.outputs[0].dtype == "bool":
        return f("NEQ", x, 0)
    _need_exact(name, node)
    match name:
        case "Add" | "Mul" | "Maximum" | "Minimum" | "AND" | "OR":
            return reduce(partial(f, name), values)
        case "Clip":  # As PyTensor defines it, also for bounds that are crossed or NaN.
            _, low, high = values
            return f("Switch", f("LT", x, low), low, f("Switch", f("LT", high, x), high, x))
        case "GT":
            return f("LT", values[1], x)
        case "GE":
            return f("LE", values[1], x)
        case "Reciprocal":
            return f("TrueDiv", 1, x)
        case "Invert":
            return f("EQ", x, 0)
        case "IsNan":
            return f("NEQ", x, x)
        case "IsInf":
            return f("EQ", f("Abs", x), np.inf)
    return f(name, *values)


def _reduction(node: Apply, at: np.ndarray, program: Program) -> Ref:
    """Return a node's sum, product or extreme along its axes, of the numbers at some addresses."""
    op, output, name = node.op, node.outputs[0], type(node.op.scalar_op).__name__
    _need_no_rounding(node, node.inputs)
    if getattr(op, "acc_dtype", None) not in (None, "float64", output.dtype):
        raise Declined(str(op))
    _need_exact(name, node)
    if output.ndim == 0:
        at = np.sort(at, axis=None)  # In the order of memory, a total seldom needs a copy.
    for axis in sorted(op.axis, reverse=True) if output.ndim else [0]:
        result: Operand
        if at.shape[axis] == 0:
            result = np.full(at.shape[:axis] + at.shape[axis + 1 :], float(op.scalar_op.identity))
        elif name == "Add" and at.shape[axis] > 1:
            result = sum_along(Ref(at), axis, program)
        else:
            result = reduce(lambda a, b: apply(name, [a, b], program), _slices(at, axis))
        at = program.addresses(result)
    return Ref(at)


def _slices(at: np.ndarray, axis: int) -> list[Operand]:
    """Return an operand for each index along an axis of an array of addresses."""
    return [Ref(np.asarray(part)) for part in np.moveaxis(at, axis, 0)]


def _native(op: ops.Native, values: list[Operand], program: Program) -> list[Operand]:
    """Add the call of the routine for an operation of `graph.ops`, and return its outputs."""
    shapes, is_forward = op.shapes([x.shape for x in values]), isinstance(op, ops.Whitening)
    match op:
        case ops.GaussianModes() | ops.GaussianModesPullback():
            routine = routines.gaussian_modes if is_forward else routines.gaussian_modes_pullback
            return program.call(routine, shapes, values, values[0].shape)
        case ops.SparseGaussian(tiles=tiles) | ops.SparseGaussianPullback(tiles=tiles):
            routine = routines.sparse_gaussian if is_forward else routines.sparse_gaussian_pullback
            sizes = *values[2].shape, tiles.n_entries, tiles.n_stored, tiles.n_slots
            return program.call(
                routine, shapes, values, sizes, np.r_[len(tiles.table), tiles.table]
            )
        case ops.Contraction():
            sizes = *op.weights.shape, values[0].shape[0], values[1].shape[0]
            return program.call(routines.contraction, shapes, [op.weights, *values], sizes, op.rows)
        case ops.SparseMap():
            table = np.r_[op.width, len(op.links), len(op.entries), op.links]
            sizes = *values[0].shape, op.size, op.transpose
            return program.call(routines.sparse_map, shapes, [*values, op.entries], sizes, table)
    raise Declined(str(op))


def _need_exact(name: str, node: Apply) -> None:
    """Raise `Declined` if a node's result in doubles could differ from that in its own type."""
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
    """Raise `Declined` if a node's output type cannot hold every value of the `sources`."""
    output = node.outputs[0].dtype
    if not all(np.can_cast(source.dtype, output) for source in sources):
        raise Declined(f"{node.op} to {output}")
