"""The identifiable quantities that a fit reports. M and Φ are not among them (section 2.3)."""

from functools import partial
from itertools import combinations

import numpy as np

from mmodels_pymc.arrays import Tensor, diagonal_of, dot, sqrt, stack, where
from mmodels_pymc.graph.equations import Equations, columns_dim
from mmodels_pymc.graph.variables import Variables
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.priors.effects import scales_of
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.model.terms.statement import Matrix, Sigma, Term


def report(variables: Variables, written: Equations) -> None:
    """Record the intercept, the terms with their parameters, and the risks."""
    design = variables.design
    stated = [term for term in design.terms if not term.function]
    patterns, slopes, level = _centred_on_counts(design, written)
    dims = () if design.shared_intercept else ("outcome",)
    gain = level.reshape(variables.shape(dims)) if not design.informed.all() else None
    intercept = written.intercept if gain is None else written.intercept + gain
    variables.report("intercept", intercept, dims, Role.INTERCEPT)
    for term in stated:
        if term.slope:
            variables.report(term.slope_name, slopes[term.name], ("outcome",), Role.COEFFICIENT)
    for term in stated:
        own = (*term.axes, "outcome")
        if term.design_matrix:
            values, layout = written.layers[term.name].coefficients, term.layers[0].dims()
            values = values.transpose([layout.index(dim) for dim in own])
            variables.report(term.variable, values, own, Role.FIELD)
        else:
            variables.report_cells(term.variable, patterns[term.name], own, Role.FIELD)
        _report_parameters(variables, written, term, patterns[term.name])
    if single := {name: x for name, x in written.sigma_m.items() if not np.ndim(x)}:
        variables.labels["matrix"] = list(map(str, single))
        variables.report("sigma_m", stack([*single.values()]), ("matrix",), Role.SCALE_OF_M)
    if stated:
        variances = stack([_variance(design, patterns[term.name]) for term in stated])
        variables.labels["term"] = [str(term.name) for term in stated]
        shares = variances / variances.sum(axis=0)
        variables.report("variability", shares, ("term", "outcome"), Role.SHARE)
    if design.regression.columns:
        eta = design.margin(written.parts["intercept"], ["outcome"]) + level
        eta += _in_outcomes(design, written.parts["covariates"])
        at_means = design.likelihood.stored(
            eta, written.predictors.map(partial(_in_outcomes, design))
        )
        variables.report(
            f"{design.likelihood.variable}_at_means", at_means, ("outcome",), Role.OTHER
        )
    # A cell without covariates keeps its latent effects, and has no risk.
    stored = design.likelihood.stored(written.eta, written.predictors)
    stored = stored + np.where(design.defined, 0, np.nan)
    variables.report_cells(design.likelihood.variable, stored, design.axes, Role.FIELD)


def _in_outcomes(design: Design, cells: Tensor) -> Tensor:
    """Return the mean of an array of cells over each outcome's cells with counts."""
    total = design.margin(design.within(cells) * design.used, ["outcome"])
    return total / np.maximum(design.margin(design.used, ["outcome"]), 1)


def _mean(design: Design, cells: Tensor, axes: tuple[str, ...]) -> Tensor:
    """Return the mean of an array of cells along some axes, in the areas and span with counts."""
    if "area" in axes and not design.informed.all():
        cells = cells * design.informed / design.informed.mean()
    over = design.within(cells) if "time" in axes else cells
    return over.mean(axis=design.places(axes), keepdims=True)


def _variance(design: Design, cells: Tensor) -> Tensor:
    """Return each outcome's variance over the cells of the areas and periods that have counts."""
    others = tuple(axis for axis in design.axes if axis != "outcome")
    squares = (cells - _mean(design, cells, others)) ** 2
    return design.margin(_mean(design, squares, others), ["outcome"])


def _centred_on_counts(
    design: Design, written: Equations
) -> tuple[dict[str, Tensor], dict[str, Tensor], Tensor]:
    """Return each term's cells and slopes, centred on the areas with counts, and the mean removed.

    That mean goes to the intercept, so η does not change. Empty areas stay in the graph, because
    they link their neighbours. Their values are barely known, and in a sum to zero would blur the
    intercept and every pattern.
    """
    patterns, slopes = dict(written.parts), dict(written.slopes)
    level = np.zeros(len(design.intercepts))
    terms = [term for term in design.terms if not term.design_matrix]
    hosts = {term.axes: term for term in reversed(terms)}
    for term in [] if design.informed.all() else terms:
        for layer in term.layers:
            other = tuple(axis for axis in layer.axes if axis != "area")
            for axes in (axes for axes in layer.zero_sums if "area" in axes):
                excess = _mean(design, written.layers[layer.name].cells, axes)
                moved = constant = _mean(design, excess, other or ("time",))
                if design.shared_intercept:
                    moved = _mean(design, constant, ("outcome",))
                level = level + design.margin(moved, ["outcome"])
                if other and (host := hosts.get(other)):
                    trend = excess - constant
                    if host.slope:
                        place = design.position(*other)
                        slope = _mean(design, trend * place, other)
                        slope /= np.mean(design.within(place) ** 2)
                        slopes[host.name] += design.margin(slope, ["outcome"])
                        trend = trend if host.layers else slope * place
                    patterns[host.name], moved = patterns[host.name] + trend, moved + trend
                patterns[term.name] = patterns[term.name] - moved
    return patterns, slopes, level


def _report_parameters(variables: Variables, written: Equations, term: Term, cells: Tensor) -> None:
    """Report a term's standard deviations, its correlations between outcomes and each θ."""
    design, scales = variables.design, dict.fromkeys(layer.scale for layer in term.layers)
    for scale in (scale for scale in scales if isinstance(scale, Sigma)):
        dims = () if scale.shared else ("outcome",)
        variables.report(
            named("sigma_{}", scale.name), written.scales[scale.name], dims, Role.SCALE
        )
    matrices = [scale for scale in scales if isinstance(scale, Matrix)]
    for matrix in (matrix for matrix in matrices if scales_of(matrix.prior)):
        sigma, dim = written.sigma_m[matrix.name], "outcome"
        if scales_of(matrix.prior) == "row":  # The rows of M have no order.
            sigma, dim = _ascending(sigma, matrix.rank), columns_dim(variables, matrix)
        variables.report(named("sigma_m_{}", matrix.name), sigma, (dim,), Role.SCALE_OF_M)
    ms = [written.scales[matrix.name] for matrix in matrices]
    if len(ms) == 1:
        _report_covariance(variables, term.name, dot(ms[0].T, ms[0]))
    elif ms:  # With two M's, no one matrix is the covariance, so that of the values is used.
        for half, m in zip(("{}_structured", "{}_unstructured"), ms, strict=True):
            name = named("sigma_{}", named(half, term.name))
            variables.report(name, sqrt((m**2).sum(axis=0)), ("outcome",), Role.OTHER)
        centred = (cells - _mean(design, cells, term.axes)) * design.informed
        values = design.margin(centred, ["outcome", *term.axes])
        _report_covariance(
            variables, term.name, dot(values, values.T) / (design.informed.sum() - 1)
        )
    for axis, dependence in term.dependence.items():
        name, theta = term.theta_name(axis), written.theta[term.name, axis]
        variables.report(name, theta if dependence.shared else theta.mean(), (), Role.DEPENDENCE)
        if dependence.by_column and matrices:
            columns = theta * np.ones(matrices[0].rank) if dependence.shared else theta
            dims = (columns_dim(variables, matrices[0]),)
            variables.report(named("{}_columns", name), columns, dims, Role.BY_COLUMN)


def _ascending(values: Tensor, size: int) -> Tensor:
    """Sort a short vector by elementwise operations: x₍ᵣ₎ = max{xₖ : at most r values are < xₖ}."""
    below = where(values[:, None] < values, 1.0, 0.0).sum(axis=0)
    return where(below <= np.arange(float(size))[:, None], values, -np.inf).max(axis=1)


def _report_covariance(variables: Variables, name: Name, covariance: Tensor) -> None:
    """Report the standard deviations and the correlations of a covariance between outcomes."""
    outcomes, position = variables.design.data.outcomes, np.argsort(variables.design.order)
    sd = sqrt(diagonal_of(covariance, len(outcomes)))
    variables.report(named("sigma_{}", name), sd, ("outcome",), Role.SCALE)
    if pairs := list(combinations(range(len(outcomes)), 2)):
        first, second = position[np.transpose(pairs)]
        variables.labels["pair"] = [f"{outcomes[a]}, {outcomes[b]}" for a, b in pairs]
        correlation = (covariance / (sd[:, None] * sd))[first, second]
        variables.report(named("{}_correlation", name), correlation, ("pair",), Role.CORRELATION)
