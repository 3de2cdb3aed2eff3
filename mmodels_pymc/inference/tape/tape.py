"""A PyTensor graph as a fast function of one flat vector.

PyTensor's own backends spend from ten seconds to a minute compiling each new model, which is
longer than NUTS needs to sample it. A tape lists the graph's array operations for an interpreter
that is compiled once for all models, so a new model starts at once.
"""

from collections.abc import Callable, Sequence
from math import prod
from typing import NoReturn

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RNGConsumerOp

from mmodels_pymc.inference.tape import machine
from mmodels_pymc.inference.tape.function import Declined, Function, Inputs, unflatten
from mmodels_pymc.inference.tape.lowering import lower, perform
from mmodels_pymc.inference.tape.program import Operand, Program, Ref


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
                if any(isinstance(operand, Ref) for operand in operands):
                    results = lower(node.op, node, operands, program)
                else:
                    results = list(perform(node, operands))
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
            results = np.empty((len(rows), n_outputs))
            machine.evaluate(lines, memory, indices, places, rows, results)
            return results

        return evaluate
