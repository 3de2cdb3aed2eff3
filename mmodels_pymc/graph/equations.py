"""The model, as section 2 of Vicente, Goicoa and Ugarte (2020) writes it.

    O[i,t,j] ~ Poisson(E[i,t,j] · risk[i,t,j])
    log risk[i,t,j] = α[j] + x[i,t]ᵀβ + Θ[i,j] + Γ[t,j] + Δ[i,t,j]
    Θ = Φ_θ M_θ,  Γ = Φ_γ M_γ                            (equation 1)
    vec(Δ[j]) ~ N(0, σ[j]² Q_δ⁺)                         (section 2.2)

This is its only statement. Both PyMC graphs and the simulator run these functions. The family
gives the first line and the link, and `terms/` gives each precision. There, Q is the paper's Q_θ
and R its Q_γ. Further terms, such as a season or one in age, are more summands of the same kinds.
In the code `theta` is the parameter of a precision, such as ρ or λ.
"""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from mmodels_pymc.arrays import Tensor, broadcast_to, mixed, static_shape
from mmodels_pymc.graph.continuation import continued, noise_outside
from mmodels_pymc.graph.distributions import Coefficients, DependencePrior, Normal, Scale
from mmodels_pymc.graph.gaussian import GMRF
from mmodels_pymc.graph.matrices import ScalesRoot, WishartRoot
from mmodels_pymc.graph.predictors import linear_predictor
from mmodels_pymc.graph.regression import covariates, intercept
from mmodels_pymc.graph.shrunk import shrunk
from mmodels_pymc.graph.variables import Variables
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.layer_operator import LayerOperator
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.effects import Fixed, Scales, Shrunk, Wishart
from mmodels_pymc.model.priors.scalar import VAGUE_SCALE
from mmodels_pymc.model.terms.statement import Layer, Matrix, Sigma, Term, named


@dataclass(frozen=True)
class DrawnLayer:
    """A layer as it was drawn: its Gaussian `columns`, their `scale`, and what they make.

    Attributes
    ----------
    scale
        M or σ.
    values
        The columns carried to the outcomes, over the span and before any centring.
    cells
        The layer's part of the predictor.
    coefficients
        What the design matrix multiplies: the values on all levels, centred and in the basis.
    """

    columns: Tensor
    distribution: GMRF
    scale: Tensor | None
    values: Tensor
    cells: Tensor
    coefficients: Tensor


@dataclass
class Equations:
    """The predictor η and its parts, each an array of cells over all periods.

    Attributes
    ----------
    parts : dict
        The summands of η: the intercept, the covariates, each term, and the family's noise.
    predictors : Given
        The family's distributional parameters by name, on the scales of their links.
    theta, scales, slopes, layers : dict
        Parts of the terms: θ by term and axis, M or σ by name, slopes by term, and layers by name.
    sigma_m : dict
        The σ of each M that has one, by the name of the M.
    """

    parts: dict[str, Tensor] = field(default_factory=dict)
    predictors: Given = field(default_factory=Given)
    theta: dict[tuple[str, str], Tensor] = field(default_factory=dict)
    scales: dict[str, Tensor] = field(default_factory=dict)
    sigma_m: dict[str, Tensor] = field(default_factory=dict)
    slopes: dict[str, Tensor] = field(default_factory=dict)
    layers: dict[str, DrawnLayer] = field(default_factory=dict)
    intercept: Tensor = None
    centring: Tensor = 0.0  # x̄ᵀβ in each outcome
    smooth: Tensor = None  # η without the family's noise
    eta: Tensor = None

    @property
    def effects(self) -> dict[str, DrawnLayer]:
        """The former name of `layers`."""
        return self.layers


Effect = DrawnLayer  # Its former name.


def equations(variables: Variables) -> Equations:
    """η = α + xᵀβ + the sum of the terms."""
    design, written = variables.design, Equations()
    if design.regression.columns:
        written.parts["covariates"], written.centring = covariates(variables)
    written.intercept, written.parts["intercept"] = intercept(variables, written.centring)
    for term in design.terms:
        written.parts[term.name] = _term(variables, written, term)
    written.eta = written.smooth = _total(variables, list(written.parts.values()))

    for each, regression in design.predictors:
        written.predictors[each.name] = linear_predictor(variables, each, regression)
    if (sd := design.likelihood.noise_sd(written.predictors)) is not None:
        noise = variables.sample("noise", Normal(design.within(sd)), variables.spanned(design.axes))
        written.parts["noise"] = noise_outside(variables, noise, sd)
        written.eta = written.eta + written.parts["noise"]
    return written


def _total(variables: Variables, parts: list[Tensor]) -> Tensor:
    """The sum in every cell. The smallest parts come first, so that the least is broadcast."""
    first, *rest = sorted(parts, key=lambda part: prod(n or 2 for n in static_shape(part)))
    return broadcast_to(sum(rest, first), variables.shape(variables.design.axes))


def _term(variables: Variables, written: Equations, term: Term) -> Tensor:
    """The sum of a term's layers, and of its linear trend."""
    design = variables.design
    if term.function:
        return variables.custom(term)
    variables.labels |= term.labels
    for axis, dependence in term.dependence.items():
        written.theta[term.name, axis] = _theta(variables, term, dependence)
    for scale in dict.fromkeys(layer.scale for layer in term.layers if layer.scale):
        written.scales[scale.name] = (
            _m(variables, written, scale) if isinstance(scale, Matrix) else _sigma(variables, scale)
        )
    parts = []
    for layer in term.layers:
        written.layers[layer.name] = _layer(variables, written, term, layer)
        parts.append(written.layers[layer.name].cells)
    if term.slope:
        prior = Coefficients([term.slope], np.ones(design.size("outcome")))
        written.slopes[term.name] = slope = variables.sample(term.slope_name, prior, ("outcome",))
        parts.append(design.spread(slope, ["outcome"]) * design.position(*term.axes))
    return sum(parts[1:], parts[0])


def _layer(variables: Variables, written: Equations, term: Term, layer: Layer) -> DrawnLayer:
    """Θ = Φ M with columns Φ ~ N(0, Ω), or Δ[j] ~ N(0, σ[j]² Q⁺); then centred (section 2.3)."""
    design, name = variables.design, f"{term.symbol}_{layer.name}"
    thetas = [written.theta.get((term.name, axis), 0.0) for axis in layer.factors]
    scale = written.scales[layer.scale.name] if layer.scale else None
    sides = list(layer.factors.values())
    if isinstance(layer.scale, Matrix):
        prior, dims = GMRF(sides, thetas), layer.dims(_columns(variables, layer.scale))
        columns = variables.sample(name, prior, variables.spanned(dims))
        values = mixed(written.scales[layer.scale.name].T, columns)  # Φ is held as its transpose.
    else:
        prior, dims = GMRF(sides, thetas, scale), layer.dims()
        values = columns = variables.sample(name, prior, variables.spanned(dims))

    whole = continued(variables, name, layer, dims, thetas, scale, values)
    operator = LayerOperator(design, layer)
    coefficients = operator.centred_in_basis(whole)
    return DrawnLayer(columns, prior, scale, values, operator.to_cells(coefficients), coefficients)


def _m(variables: Variables, written: Equations, matrix: Matrix) -> Tensor:
    """The prior of M (section 2.3): its entries are fixed or random, or MᵀM has a prior."""
    if (given := variables.given(matrix)) is not None:
        return given
    name, dims, prior = f"M_{matrix.name}", (_columns(variables, matrix), "outcome"), matrix.prior
    if isinstance(prior, Wishart):
        return variables.sample(name, WishartRoot(prior, variables.design.order), dims)
    if isinstance(prior, Scales):
        return variables.sample(name, ScalesRoot(prior), dims)
    if isinstance(prior, Fixed):
        return variables.sample(name, Normal(prior.sd), dims)
    sigma = variables.sample(f"sigma_m_{matrix.name}", Scale(prior.sigma or VAGUE_SCALE))
    written.sigma_m[matrix.name] = sigma
    if isinstance(prior, Shrunk):
        return shrunk(variables, matrix.name, sigma, dims)
    return variables.sample(name, Normal(sigma), dims)


def _columns(variables: Variables, matrix: Matrix) -> str:
    """The dimension of the columns of Φ, which are the rows of M."""
    rank = len(variables.labels.setdefault("column", range(matrix.rank)))
    dim = "column" if rank == matrix.rank else f"{matrix.name}_column"
    variables.labels[dim] = range(matrix.rank)
    return dim


def _sigma(variables: Variables, sigma: Sigma) -> Tensor:
    dims = () if sigma.shared else ("outcome",)
    return variables.sample(f"sigma_{sigma.name}", Scale(sigma.prior), dims)


def _theta(variables: Variables, term: Term, dependence: Dependence) -> Tensor:
    """The ρ, λ or φ of a term, for all its columns or for each."""
    name, scale = named(dependence.name, term.name), term.layers[0].scale
    if dependence.shared or not isinstance(scale, Matrix):
        return variables.sample(name, DependencePrior(dependence))
    return variables.sample(
        f"{name}_columns", DependencePrior(dependence), (_columns(variables, scale),)
    )
