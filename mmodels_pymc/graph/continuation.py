"""The periods before and after those with counts, which follow each term's conditional prior."""

from mmodels_pymc.arrays import Tensor, concatenate, mixed
from mmodels_pymc.graph.distributions import Normal
from mmodels_pymc.graph.gaussian import GMRF
from mmodels_pymc.graph.variables import Dims, Variables
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision, onwards
from mmodels_pymc.model.terms.statement import Layer, Matrix

_EMPTY = "empty_period"


def _empty_dims(variables: Variables, dims: Dims) -> Dims | None:
    """The same dimensions with the empty periods in place of time, or None if there are none."""
    span, periods = variables.design.span, variables.design.data.periods
    if "time" not in dims or not (empty := periods[: span.start] + periods[span.stop :]):
        return None
    variables.labels[_EMPTY] = empty
    return tuple(_EMPTY if dim == "time" else dim for dim in dims)


def continued(
    variables: Variables,
    name: str,
    layer: Layer,
    dims: Dims,
    thetas: list[Tensor],
    scale: Tensor,
    values: Tensor,
) -> Tensor:
    """A layer's values over all periods, from those over the span."""
    if not (empty := _empty_dims(variables, dims)):
        return values
    independent = Precision((identity(len(variables.labels[_EMPTY])),))
    sides = [independent if axis == "time" else side for axis, side in layer.factors.items()]
    others = [0.0 if axis == "time" else x for axis, x in zip(layer.factors, thetas, strict=True)]
    z = variables.innovations(f"{name}_innovations", GMRF(sides, others), empty)
    z = mixed(scale.T, z) if isinstance(layer.scale, Matrix) else z * scale.reshape((-1, 1))
    weights, sd = layer.factors["time"].recursion(thetas[list(layer.factors).index("time")])
    return _extend(variables, values, sd * z, weights, dims.index("time"))


def noise_outside(variables: Variables, noise: Tensor, sd: Tensor) -> Tensor:
    """The family's noise in all cells, from that in the span."""
    design = variables.design
    if not (empty := _empty_dims(variables, design.axes)):
        return noise
    z = variables.innovations("noise_innovations", Normal(), empty)
    return sd * _extend(variables, noise / design.within(sd), z, (), empty.index(_EMPTY))


def _extend(
    variables: Variables, values: Tensor, steps: Tensor, weights: tuple[Tensor, ...], axis: int
) -> Tensor:
    """Run the recursion away from each end of the span."""
    span, n_empty = variables.design.span, len(variables.labels[_EMPTY])

    def periods(array: Tensor, times: range) -> list[Tensor]:
        return [array[(*[slice(None)] * axis, slice(t, t + 1))] for t in times]

    def run(ends: range, times: range) -> list[Tensor]:
        return onwards(weights, periods(values, ends), periods(steps, times))

    length, order = span.stop - span.start, len(weights)
    before = run(range(order)[::-1], range(span.start)[::-1])
    after = run(range(length - order, length), range(span.start, n_empty))
    return concatenate([*before[::-1], values, *after], axis)
