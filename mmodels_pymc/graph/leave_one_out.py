"""Each count's likelihood with its cell's own latent value integrated out.

PSIS fails on the plain likelihood where a count largely decides its own risk. So we find a
direction in the latent values that moves one cell's η alone, and integrate along it. By symmetry
the same recipe serves every cell. Along the direction, all else acts as a normal prior on that η.

The innermost term moves first. Its constraints spread a little of the move over whole rows,
columns or outcomes, which the outer terms undo. What no term can undo falls on the other counts,
each by a small share, and their likelihood is taken to second order.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import exp, prod
from operator import add

import pytensor
import pytensor.tensor as pt
from scipy.special import roots_hermitenorm

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.equations import Effect, Equations
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.graph.matrices import inverse_of
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Layer, Matrix

_NEWTON_STEPS, _NODES = 3, 7

# A pattern around a cell: one at the cell's own place on these axes, and constant along the rest.
# With an axis's `_line` it is also, along that axis, the least-squares line through that one.
type Pattern = frozenset[str]


def _line(axis: str) -> str:
    return f"line in {axis}"


def _n_lines(pattern: Pattern) -> int:
    return sum(part.startswith(_line("")) for part in pattern)


@dataclass(frozen=True)
class Quadratic:
    """Minus a log-density along a move of size m: gradient·m + curvature·m²/2."""

    gradient: Tensor = 0.0
    curvature: Tensor = 0.0

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.gradient + other.gradient, self.curvature + other.curvature)

    def scaled(self, share: Tensor) -> "Quadratic":
        """The same, when the value moves `share` times as far as m."""
        return Quadratic(share * self.gradient, share**2 * self.curvature)

    def either(self, other: "Quadratic") -> "Quadratic":
        """That of the sum, when two independent parts can each make the whole move."""
        curvature = 1 / (1 / self.curvature + 1 / other.curvature)
        offset = self.gradient / self.curvature + other.gradient / other.curvature
        return Quadratic(curvature * offset, curvature)


def integrated_likelihood(
    variables: Placeholders, written: Equations, counts: Observed
) -> Tensor | None:
    """The integrated log-likelihood as `counts` orders it. None if no cell has its own value."""
    design = variables.design
    routes = _through_terms(variables, written, counts)
    if noise := variables.sites.get("noise"):
        precision = noise.distribution.parameters[0] ** -2
        routes.append(Quadratic(noise.value * precision, precision))
    if not routes or design.observations.has_sums:
        return None
    prior = reduce(Quadratic.either, routes)
    gradient, curvature = (
        counts.pick(pt.broadcast_to(x, design.shape)) for x in (prior.gradient, prior.curvature)
    )
    return _quadrature(counts, Quadratic(gradient, curvature))


def _through_terms(
    variables: Placeholders, written: Equations, counts: Observed
) -> list[Quadratic]:
    """The independent ways in which the terms can make the move."""
    design = variables.design
    cell = frozenset(axis for axis in design.axes if axis != "outcome" and design.size(axis) > 1)
    left: dict[Pattern, float] = defaultdict(float, {cell: 1.0})  # The move still to be made.
    movers: dict[Pattern, list[Layer]] = defaultdict(list)
    for layer in (layer for term in design.terms for layer in term.layers):
        is_whole = not isinstance(layer.scale, Matrix) or layer.scale.rank == design.size("outcome")
        if is_whole and not layer.loading:
            lines = [_line(layer.trend)] if layer.trend else []
            movers[frozenset([*layer.sides, *lines])].append(layer)
    if cell not in movers:
        return []

    def prior(layer: Layer) -> Quadratic:
        return _prior(design, layer, written.effects[layer.name])

    routes = [prior(x) for x in movers[cell] if movers[cell][0].zero_sums and not x.zero_sums]
    total = Quadratic()
    for pattern in sorted(movers, key=lambda pattern: (-len(pattern), _n_lines(pattern))):
        share, layers = left[pattern], movers[pattern]
        # Two layers can share the move only if their constraints spread it alike.
        layers = [layer for layer in layers if layer.zero_sums == layers[0].zero_sums]
        if abs(share) < 1e-12 or (layers[0].trend and layers[0].scale):
            continue
        for made, size in _spread(design, layers[0]).items():
            left[made] -= share * size
        if layers[0].scale:
            total += reduce(Quadratic.either, map(prior, layers)).scaled(share)

    coefficients: list[tuple[str, Pattern, Tensor]] = []
    for term in (term for term in design.terms if term.slope):
        line = design.within(design.position(*term.axes))
        unit = line / max((line**2).sum(), 1e-12)
        coefficients.append((term.slope_name, frozenset([_line(*term.axes)]), unit))
    for name, pattern, unit in [*coefficients, ("intercept", frozenset(), 1.0)]:
        site = variables.sites.get(name)
        if site and site.dims and abs(left[pattern]) > 1e-12:
            gradient = -pytensor.grad(site.log_density(), site.value, disconnected_inputs="ignore")
            curvature = pytensor.grad(gradient.sum(), site.value, disconnected_inputs="ignore")
            own = Quadratic(*(design.spread(x, ["outcome"]) for x in (gradient, curvature)))
            total += own.scaled(left.pop(pattern) * unit)
    rest = {pattern: share for pattern, share in left.items() if abs(share) > 1e-12}
    if any(map(_n_lines, rest)):
        return routes
    if rest:  # The cell itself then falls short of the whole move by what is left.
        total = (total + _other_counts(design, counts, rest)).scaled(1 / (1 - sum(rest.values())))
    return [total, *routes]


def _spread(design: Design, layer: Layer) -> dict[Pattern, float]:
    """What η gains when one of a layer's values rises by one, and its constraints are kept."""
    sides = []
    for axis, side in layer.sides.items():
        sums_to_zero = (axis,) in layer.zero_sums
        line = _line(axis), -(side.order == 2)
        sides.append([(axis, 1.0), (None, -sums_to_zero / side.size), line])
    gains: dict[Pattern, float] = defaultdict(float)
    for choice in product(*sides, *([[(_line(layer.trend), 1.0)]] if layer.trend else [])):
        gains[frozenset(axis for axis, _ in choice if axis)] += prod(size for _, size in choice)
    if len(layer.centred) > 1:
        gains[frozenset()] -= 1 / prod(map(design.size, layer.centred))
    return gains


def _prior(design: Design, layer: Layer, effect: Effect) -> Quadratic:
    """A layer's prior along the move of each of its values."""
    inverse = None
    if isinstance(layer.scale, Matrix):
        inverse, _ = inverse_of(effect.scale, layer.scale.rank)
    slopes = effect.distribution.along_values(effect.columns, inverse)
    return Quadratic(*(design.spread(x, layer.dims()) for x in slopes))


def _other_counts(design: Design, counts: Observed, rest: dict[Pattern, float]) -> Quadratic:
    """The likelihood of the other counts, when each pattern moves by minus its share."""
    eta, *extra = counts.parameters
    eta = eta.copy()
    score = pytensor.grad(counts.log_likelihood(*map(counts.pick, [eta, *extra])).sum(), eta)
    weight = pt.maximum(-pytensor.grad(score.sum(), eta), 0)

    def others(cells: Tensor, pattern: Pattern) -> Tensor:
        along = [axis for axis in design.axes if axis not in {*pattern, "outcome"}]
        return cells.sum(axis=design.places(along), keepdims=True) - cells

    pairs = product(rest.items(), repeat=2)
    return Quadratic(
        sum(share * others(score, pattern) for pattern, share in rest.items()),
        sum(a * b * others(weight, first | second) for (first, a), (second, b) in pairs),
    )


def _quadrature(counts: Observed, prior: Quadratic) -> Tensor:
    """Gauss-Hermite quadrature over each η, centred on the mode of the integrand."""
    eta, *extra = map(counts.pick, counts.parameters)
    centre, half = eta - prior.gradient / prior.curvature, prior.curvature / 2

    def log_integrand(at: Tensor) -> Tensor:
        return counts.log_likelihood(at, *extra) - half * (at - centre) ** 2

    mode = eta.copy()
    for _ in range(_NEWTON_STEPS):
        slope = pytensor.grad(counts.log_likelihood(mode, *extra).sum(), mode)
        curvature = prior.curvature + pt.maximum(-pytensor.grad(slope.sum(), mode), 0)
        mode = mode + pt.clip((slope - prior.curvature * (mode - centre)) / curvature, -1.5, 1.5)
    nodes, weights = roots_hermitenorm(_NODES)
    weights = [w * exp(x**2 / 2) for x, w in zip(nodes, weights / weights.sum(), strict=True)]
    # The nodes are not stacked, so that all this is elementwise, and the tape runs it in tiles.
    sd = 1 / pt.sqrt(curvature)
    terms = [log_integrand(mode + x * sd) for x in nodes]
    largest = reduce(pt.maximum, terms)
    shares = (w * pt.exp(term - largest) for w, term in zip(weights, terms, strict=True))
    return largest + pt.log(reduce(add, shares) * sd * pt.sqrt(prior.curvature))
