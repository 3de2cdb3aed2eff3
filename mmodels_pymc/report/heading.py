"""The title and the description that a user gives a report."""

from typing import TypedDict, cast

from mmodels_pymc.errors import InputError


class Heading(TypedDict, total=False):
    """The words at the top of a report. `model_in_study` is what a study calls the fit's model."""

    title: str
    description: str
    model_in_study: str


def heading_of(title: object = None, description: object = None) -> Heading:
    """Return those of a report's title and description that are given, or refuse one."""
    found = {}
    for name, text in (("title", title), ("description", description)):
        if isinstance(text, str):
            found[name] = text.strip()
        elif text is not None:
            raise InputError(f"A report's {name} must be text, not {text!r}.")
    return cast(Heading, found)
