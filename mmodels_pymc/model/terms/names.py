"""The names of terms, and of the variables and dimensions that belong to each."""

from collections.abc import Container
from typing import Self

from mmodels_pymc.errors import InputError

# The spatial term's parts were released without its name in theirs.
_RELEASED = {
    "spatial_mixing": "mixing",
    "spatial_structured": "structured",
    "spatial_unstructured": "unstructured",
}
# The dimensions and variables that a fit may have whatever its terms are, with the slots.
_TAKEN = """
    chain draw cell area time period age outcome pair column matrix term covariate contrast season
    spatial temporal interaction structured unstructured age_term intercept beta slope age_slope
    covariates spatial_lag m sigma_m mixing variability log_risk eta noise dispersion observed
""".split()  # noqa: SIM905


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


def identifier(name: object, what: str, taken: Container[str] = _TAKEN) -> str:
    """Check that a term's name is a Python identifier, and is not among the reserved `taken`."""
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"{what} must be letters, digits and underscores, not {name!r}.")
    if name in taken:
        raise name_clash(name)
    return name


def name_clash(name: str) -> InputError:
    """Return the error for a name that two parts of a model would both have."""
    return InputError(f"The name {name!r} has another use in the model. Choose another.")


def variable_of(name: str) -> str:
    """Return a posterior's name for a term's values, which cannot be the name of an axis."""
    return "age_term" if name == "age" else str(name)


def slopes_name(column: str) -> str:
    """Return a posterior's name for the outcomes' own slopes in a covariate."""
    return str(Name("slope", column))


def shown(name: str) -> str:
    """Return a name with any slash in its subject as the user wrote it."""
    return name.replace("∕", "/")
