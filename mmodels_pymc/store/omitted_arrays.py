"""What a fit file leaves out, because the rest gives it, and how that is put back."""

from typing import Any

import xarray as xr

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.draws.lazy import Derived
from mmodels_pymc.inference.log_likelihood import LogLikelihood
from mmodels_pymc.inference.remainder import Remainder
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.specification import Specification

_FOR_FIELD, _FOR_LIKELIHOOD = "for_field", "for_log_likelihood"


def without_derived(fit: Result) -> tuple[xr.DataTree, dict[str, Any]]:
    """Return a copy of a fit's tree without its derived arrays, and the facts for `restore`.

    An array stays in it if the user has changed that array, or any that it came from.
    """
    tree, posterior = fit.tree.copy(), fit.tree["posterior"].variables
    facts: dict[str, Any] = {}

    def derived(variable: xr.Variable) -> Derived | None:
        found = Derived.behind(variable)
        return (
            found
            if found is not None and not variable.attrs and found.follows_from(posterior)
            else None
        )

    for name, variable in posterior.items():
        field = derived(variable)
        if isinstance(field, Remainder) and field.family == fit.model.family and not facts:
            facts["field"] = {
                "name": name,
                "order": list(tree["posterior"].data_vars),
                "dims": field.dims,
                "summands": field.summands,
                "coefficients": field.coefficients,
            }
            del tree["posterior"][str(name)]
            tree[_FOR_FIELD] = xr.DataTree(xr.Dataset(field.extra))
    if "log_likelihood" in tree and "observed" in tree["log_likelihood"]:
        scored = derived(fit.tree["log_likelihood"].variables["observed"])
        if (
            isinstance(scored, LogLikelihood)
            and scored.model is fit.model
            and scored.data is fit.data
        ):
            facts["log_likelihood"] = {"own": scored.own}
            del tree["log_likelihood"]["observed"]
            tree[_FOR_LIKELIHOOD] = xr.DataTree(xr.Dataset(scored.extra))
    return tree, facts


def restore(tree: xr.DataTree, facts: dict[str, Any], model: Specification, data: Grid) -> None:
    """Put the derived arrays back in a tree that was read from a file."""

    def taken(group: str) -> dict[str, xr.Variable]:
        extra = {str(name): x for name, x in tree[group].variables.items()}
        del tree[group]
        return extra

    if field := facts.get("field"):
        posterior = tree["posterior"].to_dataset()
        recipe = field["dims"], field["summands"], field["coefficients"]
        remainder = Remainder(posterior.variables, model.family, taken(_FOR_FIELD), *recipe)
        posterior[field["name"]] = remainder.variable()
        ordered = {name: posterior.variables[name] for name in field["order"]}
        tree["posterior"].dataset = xr.Dataset(ordered, posterior.coords, posterior.attrs)
    if "log_likelihood" in facts:
        sources, own = tree["posterior"].variables, facts["log_likelihood"]["own"]
        scored = LogLikelihood(sources, model, data, taken(_FOR_LIKELIHOOD), own)
        tree["log_likelihood"]["observed"] = scored.variable()
