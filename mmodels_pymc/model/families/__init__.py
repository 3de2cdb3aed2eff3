"""The distributions of the observations, one to a file."""

from collections.abc import Mapping

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.model.families.beta_binomial import BetaBinomial
from mmodels_pymc.model.families.binomial import Binomial
from mmodels_pymc.model.families.family import Family, resolved_on
from mmodels_pymc.model.families.gaussian import Gaussian
from mmodels_pymc.model.families.negative_binomial import NegativeBinomial
from mmodels_pymc.model.families.normal_poisson import NormalPoisson
from mmodels_pymc.model.families.poisson import Poisson
from mmodels_pymc.model.families.under_reported import UnderReported
from mmodels_pymc.model.families.zero_inflated import ZeroInflated
from mmodels_pymc.values import as_table, is_default, parse

FAMILIES: list[type[Family]] = [
    Poisson,
    NegativeBinomial,
    NormalPoisson,
    Binomial,
    BetaBinomial,
    ZeroInflated,
    UnderReported,
    Gaussian,
]
DEFAULT_FAMILY: Family = Poisson(_by_default=True)


def read_family(value: object) -> Family:
    """Read a family from an instance, a name or a table."""
    short = (f"{ZeroInflated.kind}-{inner.kind}" for inner in (Poisson, NegativeBinomial))
    return parse(_spelt_out(value), FAMILIES, "family", also=short)


def family_for(family: Family, data: Grid, notes: list[str]) -> Family:
    """The family that some data are fitted with. The default depends on what was observed."""
    if is_default(family):
        if data.has_values:
            return resolved_on(Gaussian(), data, notes)
        if not data.has_trials:
            return Poisson()
        notes.append("The data have trials, so the family is the binomial.")
        return Binomial()
    if data.has_trials and not isinstance(family, Binomial):
        notes.append(
            f"The data have trials, which the {family.kind} family takes for a population. Unless "
            "cases are rare, its intervals are too wide, a proportion may exceed 1, and a "
            "predicted count may exceed its trials. Use the binomial or the beta-binomial."
        )
    return resolved_on(family, data, notes)


def _spelt_out(value: object) -> object:
    """Expand a name such as "zero-inflated-poisson" to a table of the outer and inner family."""
    if not isinstance(value, str | Mapping):
        return value
    options = as_table(value)
    kind = str(options.get("kind")).lower()
    for outer in (ZeroInflated.kind, UnderReported.kind):
        if kind.startswith(f"{outer}-") and "family" not in options:
            options |= {"kind": outer, "family": kind.removeprefix(f"{outer}-")}
    return options | ({"family": _spelt_out(options["family"])} if "family" in options else {})
