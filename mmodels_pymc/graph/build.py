"""The equations as a pm.Model.

They are first written in placeholders. Each then becomes a random variable with its prior, unless
a change of variables has given it another expression, which the prior is then evaluated on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.graph.distributions import Distribution
from mmodels_pymc.graph.equations import Equations, equations
from mmodels_pymc.graph.leave_one_out import integrated_likelihood
from mmodels_pymc.graph.likelihood import Observed
from mmodels_pymc.graph.margins import total_from_margins
from mmodels_pymc.graph.placeholders import Placeholders, Site, check_names
from mmodels_pymc.graph.random_variable import KnownShape, stated
from mmodels_pymc.graph.reports import report
from mmodels_pymc.graph.variables import Report
from mmodels_pymc.model.design import Design

type Substitutes = dict[Tensor, Tensor]


@dataclass(frozen=True)
class Graph:
    """A pm.Model, and the expressions in it that a fit needs.

    Attributes
    ----------
    own : dict
        Those of the `reports` that come from a user's terms.
    values : dict
        What each random variable of the equations has become.
    innovations : dict
        The variables that no count depends on, each with its distribution.
    log_priors : dict
        The log-density of each parameter's prior.
    predictors : list
        η and the family's predictors at each observation.
    integrated
        Each count's log-likelihood, averaged over its cell's own latent value, if it has one.
    """

    model: pm.Model
    design: Design
    counts: Observed
    reports: dict[str, Report]
    own: dict[str, Report]
    values: dict[str, Tensor]
    innovations: dict[Tensor, Distribution]
    log_priors: dict[str, Tensor]
    predictors: list[Tensor]
    integrated: Tensor | None


def build_graph(
    design: Design, change: Callable[[Placeholders, Equations], Substitutes] | None = None
) -> Graph:
    """Build the literal model, or with `change` the same posterior in other variables.

    `change` returns an expression for some placeholders, and adds its log-Jacobian to the model.
    """
    variables = Placeholders(design)
    with pm.Model(coords=coords_of(design.data), model=None) as model:
        written = equations(variables)
        report(variables, written)
        taken = [*variables.sites, *variables.reports, *variables.labels]
        check_names([*variables.own, *model.coords.keys() - coords_of(design.data).keys()], taken)
        counts = Observed(design, *map(design.within, [written.eta, *written.predictors.values()]))
        variables.labels["cell"] = counts.cells.tolist()
        integrated = integrated_likelihood(variables, written, counts)
        substitutes = change(variables, written) if change else {}

        densities = {name: site.log_density() for name, site in variables.sites.items()}
        for name, site in variables.sites.items():
            if site.value in substitutes:
                pm.Potential(f"{name}_prior", densities[name].copy())
            else:
                substitutes[site.value] = _add_variable(model, variables, name, site)
        for name, each in variables.reports.items():
            if name not in model.named_vars:
                model.add_coords({dim: variables.labels[dim] for dim in each.dims})
                value = pt.specify_shape(each.value, variables.shape(each.dims))
                pm.Deterministic(name, value, dims=each.dims)
        model.add_coord("cell", counts.cells)
        observed = stated(counts, counts.cells.shape)
        model.register_rv(observed, "observed", observed=counts.observed, dims=("cell",))
        # Our sampler takes this sum in place of that of the log-probabilities, which it equals.
        observed.tag.total = total = total_from_margins(design, written.parts.values())

    predictors = counts.arguments(*counts.parameters)
    expressions = [*model.named_vars.values(), *densities.values(), *predictors]
    expressions += [x for x in (integrated, total) if x is not None]
    values = substitute(substitutes, expressions)
    for variable in model.named_vars.values():
        if type(variable) is pt.TensorVariable:
            variable.__class__ = KnownShape
    sites = variables.sites
    layers = {effect.columns for effect in written.layers.values()}
    return Graph(
        model,
        design,
        counts,
        {
            name: Report(model[name], each.dims, each.role)
            for name, each in variables.reports.items()
        }
        | variables.own,
        variables.own,
        {name: values[site.value] for name, site in sites.items()},
        {substitutes[sites[name].value]: sites[name].distribution for name in variables.unobserved},
        {
            name: densities[name]
            for name, site in sites.items()
            if site.value not in layers
            and "area" not in site.dims
            and name not in variables.unobserved
        },
        predictors,
        integrated,
    )


def _add_variable(model: pm.Model, variables: Placeholders, name: str, site: Site) -> Tensor:
    """Add a site as a random variable, in PyMC's own form if there is one."""
    distribution, shape = site.distribution, site.value.type.shape
    if name in variables.reports and variables.reports[name].value is not site.value:
        name += "_latent"  # What is reported under this name is a function of it.
    is_labelled = "outcome" not in site.dims or (np.diff(variables.design.order) > 0).all()
    model.add_coords({dim: variables.labels[dim] for dim in site.dims})
    dims = site.dims if is_labelled else None
    if (native := distribution.native(shape)) is not None:
        return model.register_rv(native, name, dims=dims)
    variable = stated(distribution, shape)
    return model.register_rv(variable, name, dims=dims, default_transform=distribution.transform())


def substitute(substitutes: Substitutes, expressions: list[Tensor]) -> Substitutes:
    """Put each substitute in its place, within the expressions and within the other substitutes.

    This is done in place, so that what was shared stays shared, and is differentiated once.
    """
    typed = {
        old: new
        if new.type == old.type and new not in substitutes
        else pt.specify_shape(new.copy(), old.type.shape)
        for old, new in substitutes.items()
    }
    for node in list(toposort([*expressions, *typed.values()])):
        node.inputs[:] = [typed.get(variable, variable) for variable in node.inputs]
    return typed
