"""Each count's likelihood with its cell's own η integrated out, for leave-one-out by PSIS.

PSIS fails on the plain likelihood where a count largely decides its own risk. So we find a
direction in the latent values that moves one cell's η alone, and integrate along it. By symmetry
the same recipe serves every cell. Along the direction, all else acts as a normal prior on that η.

The layer with a value in each cell moves first. Its sum-to-zero constraints spread a little of the
move over whole margins of the table, which the layers on fewer axes undo. What no layer can undo
falls on the other counts, each by a small share, and their likelihood is taken to second order.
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
from mmodels_pymc.graph.equations import DrawnLayer, Equations
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.graph.matrices import inverse_of
from mmodels_pymc.graph.placeholders import Placeholders
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.terms.statement import Layer, Matrix

_NEWTON_STEPS, _NODES = 3, 7
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Margin:
    """A direction in η, relative to one cell and within its outcome.

    Along the `axes` it is the indicator of the cell's own level, and along the `lines` the
    projection of that indicator on the centred linear trend. Along any other axis it is 1.
    """

    axes: frozenset[str] = frozenset()
    lines: frozenset[str] = frozenset()

    def __mul__(self, other: "_Margin") -> "_Margin":
        return _Margin(self.axes | other.axes, self.lines | other.lines)

    @classmethod
    def line(cls, axis: str | None) -> "_Margin":
        """Return the linear trend along an axis, or without one the constant."""
        return cls(lines=frozenset([axis] if axis else []))


@dataclass(frozen=True)
class Quadratic:
    """Minus a log-density along a move of size m: gradient·m + curvature·m²/2."""

    gradient: Tensor = 0.0
    curvature: Tensor = 0.0

    def __add__(self, other: "Quadratic") -> "Quadratic":
        return Quadratic(self.gradient + other.gradient, self.curvature + other.curvature)

    def scaled(self, share: Tensor) -> "Quadratic":
        """Return the quadratic m ↦ self(share·m)."""
        return Quadratic(share * self.gradient, share**2 * self.curvature)

    def convolved(self, other: "Quadratic") -> "Quadratic":
        """Return the quadratic of the sum of two independent normal moves, from each one's own."""
        curvature = 1 / (1 / self.curvature + 1 / other.curvature)
        offset = self.gradient / self.curvature + other.gradient / other.curvature
        return Quadratic(curvature * offset, curvature)


def integrated_likelihood(
    variables: Placeholders, written: Equations, counts: Observed
) -> Tensor | None:
    """Return log ∫ p(yᵢ | ηᵢ)·p(ηᵢ | all else) dηᵢ for each count, in the order of `counts.pick`.

    It is None if the cells have no latent values of their own. For a sum of cells, the η that is
    integrated out is that of its part with the largest offset.
    """
    design = variables.design
    directions = _through_terms(variables, written, counts)
    if noise := variables.sites.get("noise"):
        precision = noise.distribution.parameters[0] ** -2
        directions.append(Quadratic(noise.value * precision, precision))
    if not directions:
        return None
    prior = reduce(Quadratic.convolved, directions)
    gradient, curvature = (
        counts.pick(pt.broadcast_to(x, design.shape)) for x in (prior.gradient, prior.curvature)
    )
    return _quadrature(counts, Quadratic(gradient, curvature))


def _through_terms(
    variables: Placeholders, written: Equations, counts: Observed
) -> list[Quadratic]:
    """Return a quadratic for each independent way in which the terms can move a single η."""
    design = variables.design
    cell = _Margin(frozenset(x for x in design.axes if x != "outcome" and design.size(x) > 1))
    layers_on: dict[_Margin, list[Layer]] = defaultdict(list)
    for layer in (layer for term in design.terms for layer in term.layers):
        is_whole = not isinstance(layer.scale, Matrix) or layer.scale.rank >= design.size("outcome")
        if is_whole and not layer.design_matrix:
            layers_on[_Margin(frozenset(layer.factors)) * _Margin.line(layer.trend)].append(layer)
    if cell not in layers_on:
        return []

    def prior(layer: Layer) -> Quadratic:
        return _prior(design, layer, written.layers[layer.name])

    by_cell = layers_on[cell]
    directions = [prior(x) for x in by_cell if by_cell[0].zero_sums and not x.zero_sums]
    total, left = Quadratic(), defaultdict(float, {cell: 1.0})  # The move still to be made.
    for margin in sorted(layers_on, key=lambda x: (-len(x.axes) - len(x.lines), len(x.lines))):
        share, layers = left[margin], layers_on[margin]
        first = layers[0]
        if abs(share) < _ROUNDING or (first.trend and first.scale):
            continue
        move = _constrained_move(design, first)
        for made, size in move.items():
            left[made] -= share * size
        if first.scale:  # Layers can share the move only if their constraints spread it alike.
            alike = [x for x in layers if x.scale and _constrained_move(design, x) == move]
            total += reduce(Quadratic.convolved, map(prior, alike)).scaled(share)

    coefficients: list[tuple[str, _Margin, Tensor]] = []
    for term in (term for term in design.terms if term.slope):
        line = design.within(design.position(*term.axes))
        unit = line / max((line**2).sum(), _ROUNDING)
        coefficients.append((term.slope_name, _Margin.line(*term.axes), unit))
    for name, margin, unit in [*coefficients, ("intercept", _Margin(), 1.0)]:
        site = variables.sites.get(name)
        if site and site.dims and abs(left[margin]) > _ROUNDING:
            slope, curvature = _slope_and_curvature(site.log_density(), site.value)
            own = Quadratic(*(design.spread(x, ["outcome"]) for x in (-slope, curvature)))
            total += own.scaled(left.pop(margin) * unit)
    rest = {margin: share for margin, share in left.items() if abs(share) > _ROUNDING}
    if any(margin.lines for margin in rest):
        return directions
    if rest:  # The cell itself then falls short of the whole move by what is left.
        total = (total + _other_counts(design, counts, rest)).scaled(1 / (1 - sum(rest.values())))
    return [total, *directions]


def _constrained_move(design: Design, layer: Layer) -> dict[_Margin, float]:
    """Return the change in η, by margin, when a layer's value rises by 1 under its constraints."""
    each_axis = [[(_Margin.line(layer.trend), 1.0)]]
    for axis, factor in layer.factors.items():
        each_axis.append([(_Margin(frozenset([axis])), 1.0)])
        if (axis,) in layer.zero_sums:
            each_axis[-1].append((_Margin(), -1 / factor.size))
        if factor.order == 2:
            each_axis[-1].append((_Margin.line(axis), -1.0))
    change: dict[_Margin, float] = defaultdict(float)
    for choice in product(*each_axis):
        margins, sizes = zip(*choice, strict=True)
        change[prod(margins, start=_Margin())] += prod(sizes)
    if len(layer.centred) > 1:
        kept = _Margin(frozenset(layer.factors) - set(layer.centred))
        change[kept] -= 1 / prod(map(design.size, layer.centred))
    return change


def _prior(design: Design, layer: Layer, drawn: DrawnLayer) -> Quadratic:
    """Return minus a layer's log-prior as each of its values moves alone, as arrays of cells."""
    inverse = None
    if isinstance(layer.scale, Matrix):
        inverse, _ = inverse_of(drawn.scale, design.size("outcome"))
    slopes = drawn.distribution.along_values(drawn.columns, inverse)
    return Quadratic(*(design.spread(x, layer.dims()) for x in slopes))


def _slope_and_curvature(total: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
    """Return f′ and −f″ in each entry of x, for a `total` f that is a sum over those entries."""
    slope = pytensor.grad(total, x, disconnected_inputs="ignore")
    return slope, -pytensor.grad(slope.sum(), x, disconnected_inputs="ignore")


def _other_counts(design: Design, counts: Observed, rest: dict[_Margin, float]) -> Quadratic:
    """Return minus the other counts' log-likelihood, as η moves by −Σ share·margin over `rest`."""
    eta, *predictors = counts.parameters
    eta = eta.copy()
    total = counts.log_likelihood(*counts.arguments(eta, *predictors)).sum()
    score, curvature = _slope_and_curvature(total, eta)
    weight = pt.maximum(curvature, 0)

    def others(cells: Tensor, margin: _Margin) -> Tensor:
        along = [axis for axis in design.axes if axis not in {*margin.axes, "outcome"}]
        return cells.sum(axis=design.places(along), keepdims=True) - cells

    pairs = product(rest.items(), repeat=2)
    return Quadratic(
        sum(share * others(score, margin) for margin, share in rest.items()),
        sum(a * b * others(weight, first * second) for (first, a), (second, b) in pairs),
    )


def _quadrature(counts: Observed, prior: Quadratic) -> Tensor:
    """Return log ∫ p(y | η)·prior(η) dη for each count, by adaptive Gauss–Hermite quadrature.

    The `prior` is in the move from the current η. Newton's method finds the integrand's mode.
    """
    eta, *predictors = map(counts.pick, counts.parameters)
    centre, half = eta - prior.gradient / prior.curvature, prior.curvature / 2

    def log_likelihood(at: Tensor) -> Tensor:
        return counts.log_likelihood(counts.pooled(at, counts.parameters[0]), *predictors)

    def log_integrand(at: Tensor) -> Tensor:
        return log_likelihood(at) - half * (at - centre) ** 2

    mode = eta.copy()
    for _ in range(_NEWTON_STEPS):
        slope, own = _slope_and_curvature(log_likelihood(mode).sum(), mode)
        curvature = prior.curvature + pt.maximum(own, 0)
        mode = mode + pt.clip((slope - prior.curvature * (mode - centre)) / curvature, -1.5, 1.5)
    nodes, weights = roots_hermitenorm(_NODES)
    weights = [w * exp(x**2 / 2) for x, w in zip(nodes, weights / weights.sum(), strict=True)]
    # The nodes are not stacked, so that all this is elementwise, and the tape runs it in tiles.
    sd = 1 / pt.sqrt(curvature)
    terms = [log_integrand(mode + x * sd) for x in nodes]
    largest = reduce(pt.maximum, terms)
    shares = (w * pt.exp(term - largest) for w, term in zip(weights, terms, strict=True))
    return largest + pt.log(reduce(add, shares) * sd * pt.sqrt(prior.curvature))
