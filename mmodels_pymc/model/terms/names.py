"""The names of terms, and of the variables and dimensions that belong to each."""

from typing import Self

# The spatial term's parts were released without its name in theirs.
_RELEASED = {
    "spatial_mixing": "mixing",
    "spatial_structured": "structured",
    "spatial_unstructured": "unstructured",
}


class Name(str):
    """A name such as "spatial" or "smooth[income]", which keeps its `stem` and `subject` apart."""

    stem: str
    subject: str

    def __new__(cls, stem: str, subject: str = "") -> Self:
        """Make the name "stem[subject]", or without a subject the stem alone."""
        subject = subject.replace("/", "∕")  # No name in netCDF or PyMC may hold a slash.
        name = super().__new__(cls, f"{stem}[{subject}]" if subject else stem)
        name.stem, name.subject = stem, subject
        return name


def named(template: str, name: Name) -> Name:
    """Return the name of a part of a term: "{}_rho" and "ar1[age]" give "ar1_rho[age]"."""
    stem = template.format(name.stem)
    return Name(_RELEASED.get(stem, stem), name.subject)


def variable_of(name: str) -> str:
    """Return a posterior's name for a term's values, which cannot be the name of an axis."""
    return "age_term" if name == "age" else str(name)


def slopes_name(column: str) -> str:
    """Return a posterior's name for the outcomes' own slopes in a covariate."""
    return str(Name("slope", column))


def shown(name: str) -> str:
    """Return a name with any slash in its subject as the user wrote it."""
    return name.replace("∕", "/")
