"""Every term that a user can write, and how each is read."""

from collections.abc import Mapping

from mmodels_pymc.errors import InputError
from mmodels_pymc.model.terms.ar1 import AR1
from mmodels_pymc.model.terms.cohort import Cohort
from mmodels_pymc.model.terms.component import MAIN_SLOTS, Component, given_name
from mmodels_pymc.model.terms.custom import Custom
from mmodels_pymc.model.terms.interaction import Interaction, axes_of
from mmodels_pymc.model.terms.lagged import Lagged
from mmodels_pymc.model.terms.main_effect import IID, OnAxis, on_axis, suits
from mmodels_pymc.model.terms.of_column import Group
from mmodels_pymc.model.terms.seasonal import Seasonal
from mmodels_pymc.model.terms.smooth import Smooth
from mmodels_pymc.model.terms.spatial import BYM, BYM2, ICAR, LCAR, PCAR
from mmodels_pymc.model.terms.temporal import RW1, RW2, Linear
from mmodels_pymc.model.terms.varying import Varying
from mmodels_pymc.values import as_table, construct, parse, plain

MAIN_EFFECTS: list[type[OnAxis]] = [IID, ICAR, PCAR, LCAR, BYM, BYM2, RW1, RW2, AR1, Linear]
OTHER_TERMS: list[type[Component]] = [Seasonal, Smooth, Group, Varying, Cohort, Lagged, Custom]
_INTERACTION = "interaction"


def read_slot(value: object, slot: str) -> Component | None:
    """Read the spatial, temporal, age or interaction term from an instance, a name or a table."""
    if value is None or (isinstance(value, str) and value.lower() == "none"):
        return None
    if slot == _INTERACTION:
        return _read_interaction(value)
    classes = [cls for cls in MAIN_EFFECTS if suits(cls, MAIN_SLOTS[slot])]
    return on_axis(parse(value, classes, f"{slot} term"), slot)


def _read_interaction(value: object) -> Interaction:
    """Read an interaction from an instance, its type, or a table whose `kind` may be its type."""
    if isinstance(value, Interaction):
        return value
    options = as_table(value)
    if "kind" in options and (kind := options.pop("kind")) != _INTERACTION:
        options["type"] = kind
    return construct(Interaction, options, "the interaction")


def read_terms(value: object) -> tuple[Component, ...]:
    """Read the list of further terms."""
    if not isinstance(value, list | tuple):
        raise InputError(f"terms must be a list, such as [Seasonal(12)], not {value!r}.")
    return tuple(map(_read_term, value))


def _read_term(value: object) -> Component:
    """Read an entry of `terms` from an instance, a name or a table."""
    kind = value.get("kind") if isinstance(value, Mapping) else value
    if isinstance(value, Interaction) or kind == _INTERACTION:
        return _read_interaction(value)
    classes = [*OTHER_TERMS, *MAIN_EFFECTS]
    term = parse(value, classes, "entry of terms", also=[_INTERACTION])
    return on_axis(term) if isinstance(term, OnAxis) else term


def slot_for(term: Component) -> str | None:
    """Return the argument of `Model`, such as "spatial", that could hold a term, or None."""
    if isinstance(term, OnAxis) and not given_name(term):
        return next(slot for slot, axis in MAIN_SLOTS.items() if axis == term.over)
    is_space_time = isinstance(term, Interaction) and set(axes_of(term)) == {"area", "time"}
    return _INTERACTION if is_space_time else None


def with_term(terms: object, entry: object) -> list[Component]:
    """Return a list of terms, with one entry in place of any of its kind that the list had."""
    term = _read_term(entry)
    return [*(x for x in read_terms(terms) if x.kind != term.kind), term]


def written(term: Component) -> dict[str, object]:
    """Return an entry of `terms` as a table of plain values, for TOML or JSON."""
    is_interaction = isinstance(term, Interaction)
    return plain(term) | ({"kind": _INTERACTION, "type": term.kind} if is_interaction else {})
