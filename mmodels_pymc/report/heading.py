"""The title and the description that a user gives a report."""

from typing import TypedDict

from mmodels_pymc.errors import InputError


class Heading(TypedDict, total=False):
    """The words at the top of a report. `model_in_study` is what a study calls the fit's model."""

    title: str
    description: str
    model_in_study: str


def heading_of(title: object = None, description: object = None) -> Heading:
    """Return those of a report's title and description that are given, or refuse one."""
    for name, text in (("title", title), ("description", description)):
        if text is not None and not isinstance(text, str):
            raise InputError(f"A report's {name} must be text, not {text!r}.")
    found = Heading()
    if isinstance(title, str):
        found["title"] = title.strip()
    if isinstance(description, str):
        found["description"] = description.strip()
    return found
