"""Symbols for the random variables, before it is settled how each is sampled.

The variables of a user's own term are the exception: its code adds them to the PyMC model itself.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.errors import InputError
from mmodels_pymc.graph.distributions import Distribution
from mmodels_pymc.graph.variables import Dims, Report, Variables
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.quantities import Role
from mmodels_pymc.model.terms.names import name_clash
from mmodels_pymc.model.terms.statement import Term

_RESERVED = ("observed", "chain", "draw", "cell", "covariates", "noise", "intercept")


@dataclass(frozen=True)
class Site:
    """A random variable of the equations. `value` is its placeholder."""

    value: Tensor
    distribution: Distribution
    dims: Dims

    def log_density(self) -> Tensor:
        """Return the log-density of the variable's prior, summed over its elements."""
        return pt.sum(self.distribution.log_density(self.value, *self.distribution.parameters))


class Placeholders(Variables):
    """Records the random variables as `sites`, and those of a user's terms as `own`."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.sites: dict[str, Site] = {}
        self.own: dict[str, Report] = {}

    def sample(
        self, name: str, distribution: Distribution, dims: Dims = (), fixed_by: str = ""
    ) -> Tensor:
        """Return a placeholder for a new random variable, and record it as a site."""
        if name in self.sites:
            raise name_clash(name)
        value = pt.tensor(str(name), dtype="float64", shape=self.shape(dims))
        self.sites[str(name)] = Site(value, distribution, tuple(map(str, dims)))
        return value

    def report(self, name: str, value: Tensor, dims: Dims, role: Role) -> None:
        """Record a quantity of the posterior, or refuse a name that is taken."""
        if name in self.reports or name in self.labels:
            raise name_clash(name)
        super().report(name, value, dims, role)

    def custom(self, term: Term) -> Tensor:
        """Run a term's function in the current model, and return its cells.

        Its variables and its values are added to `own`.
        """
        assert term.function is not None
        design, model = self.design, pm.modelcontext(None)
        check_names([term.name], [other.name for other in design.terms if other is not term])
        earlier = set(model.named_vars)
        try:
            returned = term.function(design.data)
        except ValueError as error:
            if "already exists" not in str(error):
                raise
            raise InputError(f"In the term {term.name!r}: {error} Choose another name.") from error
        values = _checked(term, returned, coords_of(design.data))
        for variable in [*model.free_RVs, *model.deterministics]:
            if variable.name in earlier:
                continue
            if variable in model.free_RVs and not variable.dtype.startswith("float"):
                raise InputError(
                    f"The variable {variable.name!r} of the term {term.name!r} is discrete, and "
                    "NUTS moves only continuous ones. Sum it out, or use a smooth function in its "
                    "place."
                )
            given = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            dims = tuple(dim or f"{variable.name}_dim_{n}" for n, dim in enumerate(given))
            for dim, length in zip(dims, shape_of(variable), strict=True):
                if len(model.coords.get(dim) or range(length)) != length:
                    raise InputError(
                        f"The variable {variable.name!r} is not as long as its {dim!r}."
                    )
            is_free = variable in model.free_RVs
            self.own[variable.name] = Report(
                variable, dims, Role.CUSTOM if is_free or not dims else Role.OTHER
            )

        varies = {
            dim: n > 1 for dim, n in zip(coords_of(design.data), values.type.shape, strict=True)
        }
        dims = tuple(dim for dim in varies if varies[dim])
        name = f"{term.name}_term" if term.name in model.named_vars else str(term.name)
        kept = values[tuple(slice(None) if varies[dim] else 0 for dim in varies)]
        self.own[name] = Report(pm.Deterministic(name, kept, dims=dims), dims, Role.FIELD)
        return design.arrange(values if design.unit == 1 else values / design.unit)


def _checked(term: Term, returned: object, coords: Mapping[str, list]) -> Tensor:
    """Return a user's term with all the data's axes and a known shape, or refuse it."""
    full = tuple(len(labels) for labels in coords.values())
    try:
        values = pt.as_tensor(returned).astype("float64")
    except (TypeError, ValueError, NotImplementedError):
        values = None
    shape = () if values is None else shape_of(values)
    fits = len(shape) <= len(full) and all(
        n in (1, m) for n, m in zip(shape[::-1], full[::-1], strict=False)
    )
    if values is None or not fits:
        found = repr(returned) if values is None else f"the shape {shape}"
        raise InputError(
            f"The function of the term {term.name!r} returned {found}. It must return a tensor "
            f"that broadcasts against ({', '.join(coords)}), which is {full}. Add axes with None, "
            "as in values[:, None, None] for a value in each area."
        )
    arrays = (x.data for x in ancestors([values]) if isinstance(x, pt.TensorConstant))
    if any(np.isnan(array).any() for array in arrays):
        raise InputError(
            f"The term {term.name!r} uses an array with missing values, as a covariate has in "
            "cells with no row. Fill them in, for example with np.nan_to_num."
        )
    padding = len(full) - len(shape)
    return pt.specify_shape(pt.shape_padleft(values, padding), (1,) * padding + shape)


def shape_of(variable: Tensor) -> tuple[int, ...]:
    """A variable's shape, which its type may not hold if it was given by `dims`."""
    if None not in variable.type.shape:
        return variable.type.shape
    return tuple(map(int, pytensor.function([], variable.shape, mode="FAST_COMPILE")()))


def check_names(own: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse a user's name that the rest of the model has a use for."""
    reserved = {*taken, *_RESERVED}
    for name in own:
        if name in reserved or "/" in name or name.endswith(("_raw", "_prior", "_jacobian")):
            raise InputError(
                f"The name {name!r} in a custom term has another use in the model. Choose another."
            )
