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
from mmodels_pymc.graph.distributions import Coefficients, DependencePrior, Normal, Scale
from mmodels_pymc.graph.gaussian import GMRF
from mmodels_pymc.graph.matrices import ScalesRoot, WishartRoot, shrunk
from mmodels_pymc.graph.predictors import linear_predictor
from mmodels_pymc.graph.regression import covariates, intercept
from mmodels_pymc.graph.variables import Variables
from mmodels_pymc.linalg.matrices import identity
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.families.likelihood import Given
from mmodels_pymc.model.layer_operator import LayerOperator, extend_series
from mmodels_pymc.model.priors.effects import Fixed, Scales, Shrunk, Wishart, scales_of
from mmodels_pymc.model.priors.scalar import VAGUE_SCALE
from mmodels_pymc.model.terms.names import named
from mmodels_pymc.model.terms.statement import Layer, Matrix, Sigma, Term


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
        The σ of each M that has one, or those of its rows or columns, by the name of the M.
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


def equations(variables: Variables) -> Equations:
    """Make every random variable of the model, and return η = α + xᵀβ + Σ terms with its parts."""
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
        written.parts["noise"] = _noise(variables, sd)
        written.eta = written.eta + written.parts["noise"]
    return written


def _noise(variables: Variables, sd: Tensor) -> Tensor:
    """Return the family's noise ε ~ N(0, sd²) in each cell of every period."""
    design = variables.design
    inner, outer = variables.split(design.axes, "time", design.span)
    noise = variables.sample("noise", Normal(design.within(sd)), inner)
    if outer is None:
        return noise
    z = variables.innovations("noise_innovations", Normal(), outer)
    extent = design.axes.index("time"), design.span, len(design.data.periods)
    return sd * extend_series(noise / design.within(sd), z, (), *extent)


def _total(variables: Variables, parts: list[Tensor]) -> Tensor:
    """Return the sum of some parts of η in every cell, adding the smallest arrays first."""
    first, *rest = sorted(parts, key=lambda part: prod(n or 2 for n in static_shape(part)))
    return broadcast_to(sum(rest, first), variables.shape(variables.design.axes))


def _term(variables: Variables, written: Equations, term: Term) -> Tensor:
    """Make a term's random variables, and return the sum of its layers and its trend as cells."""
    design = variables.design
    if term.function:
        return variables.custom(term)
    variables.labels |= term.labels
    for axis in term.dependence:
        written.theta[term.name, axis] = _theta(variables, term, axis)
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
    """Make a layer's Gaussian columns, and map them to the cells.

    The values are Θ = Φ M with columns Φ ~ N(0, Ω), or Δ[j] ~ N(0, σ[j]² Q⁺). They are extended to
    any periods without counts, and then centred (section 2.3).
    """
    operator, name = LayerOperator(variables.design, layer), f"{term.symbol}_{layer.name}"
    thetas = [written.theta.get((term.name, axis), 0.0) for axis in layer.factors]
    factors = list(layer.factors.values())
    scale: Tensor = written.scales[layer.scale.name] if layer.scale else None
    m = layer.scale if isinstance(layer.scale, Matrix) else None
    dims = layer.dims(columns_dim(variables, m) if m else "outcome")
    inner, outer = variables.split(dims, operator.series, operator.span)

    prior = GMRF(factors, thetas, 1.0 if m else scale)
    columns = variables.sample(name, prior, inner, fixed_by=named("sigma_{}", layer.name))
    values = whole = mixed(scale.T, columns) if m else columns  # Φ is held as its transpose.
    if outer:  # The levels that no count informs follow the prior, given the others.
        independent = Precision((identity(operator.n_levels - factors[0].size),))
        steps = GMRF([independent, *factors[1:]], [0.0, *thetas[1:]])
        z = variables.innovations(f"{name}_innovations", steps, outer)
        z = mixed(scale.T, z) if m else z * scale.reshape((-1, 1))
        whole = operator.extend(values, z, thetas[0])
    coefficients = operator.centred_in_basis(whole)
    return DrawnLayer(columns, prior, scale, values, operator.to_cells(coefficients), coefficients)


def _m(variables: Variables, written: Equations, matrix: Matrix) -> Tensor:
    """Return M (section 2.3), with fixed or random entries, or with a prior on MᵀM."""
    if (given := variables.given(matrix)) is not None:
        return given
    name, sds, prior = named("M_{}", matrix.name), named("sigma_{}", matrix.name), matrix.prior
    dims = columns_dim(variables, matrix), "outcome"
    if isinstance(prior, Wishart):
        return variables.sample(name, WishartRoot(prior, variables.design.order), dims, sds)
    if isinstance(prior, Scales):
        return variables.sample(name, ScalesRoot(prior), dims, sds)
    if isinstance(prior, Fixed):
        return variables.sample(name, Normal(prior.sd), dims, sds)
    scale = Scale(prior.sigma or VAGUE_SCALE)
    each = {None: (), "row": dims[:1], "column": dims[1:]}[scales_of(prior)]
    sigma = variables.sample(named("sigma_m_{}", matrix.name), scale, each, sds)
    written.sigma_m[matrix.name] = sigma
    if isinstance(prior, Shrunk):
        return shrunk(variables, matrix.name, sigma, dims)
    entries = Normal(sigma[:, None] if scales_of(prior) == "row" else sigma)
    return variables.sample(name, entries, dims, sds)


def columns_dim(variables: Variables, matrix: Matrix) -> str:
    """Label the dimension of the columns of Φ, which are the rows of M, and return its name."""
    rank = len(variables.labels.setdefault("column", range(matrix.rank)))
    dim = "column" if rank == matrix.rank else f"{matrix.name}_column"
    variables.labels[dim] = range(matrix.rank)
    return dim


def _sigma(variables: Variables, sigma: Sigma) -> Tensor:
    """Return a layer's standard deviation, for all outcomes or for each."""
    dims = () if sigma.shared else ("outcome",)
    return variables.sample(named("sigma_{}", sigma.name), Scale(sigma.prior), dims)


def _theta(variables: Variables, term: Term, axis: str) -> Tensor:
    """Return the ρ, λ or φ of a term's precision on an axis, for all its columns or for each."""
    name, scale = term.theta_name(axis), term.layers[0].scale
    prior = DependencePrior(term.dependence[axis])
    if term.dependence[axis].shared or not isinstance(scale, Matrix):
        return variables.sample(name, prior)
    return variables.sample(
        named("{}_columns", name), prior, (columns_dim(variables, scale),), name
    )
