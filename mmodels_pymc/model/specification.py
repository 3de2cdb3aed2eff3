"""The whole model as one value."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from mmodels_pymc.errors import InputError
from mmodels_pymc.model.effects import Fixed, Random, Wishart, read_effects
from mmodels_pymc.model.families import FAMILIES, Family, NormalPoisson, Overdispersed, Poisson
from mmodels_pymc.model.priors import VAGUE_SCALE
from mmodels_pymc.model.regression import (
    LAG,
    VAGUE_COEFFICIENT,
    Covariates,
    Intercept,
    read_covariates,
    read_intercept,
)
from mmodels_pymc.model.spatial import SPATIAL_TERMS
from mmodels_pymc.model.temporal import INTERACTIONS, RW1, TEMPORAL_TERMS, Interaction, Linear
from mmodels_pymc.model.terms import MainEffect
from mmodels_pymc.model.values import Value, construct, is_none, parse, plain

_DEFAULT_TEMPORAL = RW1(_by_default=True)
_DEFAULT_INTERACTION = Interaction("II", _by_default=True)


@dataclass(frozen=True, init=False, repr=False)
class Specification:
    """The terms of a model, each read from its shorthand. `Model` documents the arguments."""

    spatial: MainEffect | None = None
    temporal: Value | None = None
    interaction: Interaction | None = None
    effects: Fixed | Random | Wishart = Random()
    covariates: Covariates = Covariates()
    intercept: Intercept = Intercept()
    family: Family = Poisson()
    spatial_lag: bool = False

    def __init__(
        self,
        spatial: object = "icar",
        temporal: object = _DEFAULT_TEMPORAL,
        interaction: object = _DEFAULT_INTERACTION,
        effects: object = "random",
        *,
        covariates: object = (),
        intercept: object = "outcome",
        family: object = "poisson",
        spatial_lag: bool = False,
    ) -> None:
        if not isinstance(spatial_lag, bool):
            raise InputError(f"spatial_lag must be true or false, not {spatial_lag!r}.")
        values = {
            "spatial": None if is_none(spatial) else parse(spatial, SPATIAL_TERMS, "spatial term"),
            "temporal": None
            if is_none(temporal)
            else parse(temporal, TEMPORAL_TERMS, "temporal term"),
            "interaction": _read_interaction(interaction),
            "effects": read_effects(effects),
            "covariates": _read_risk_covariates(covariates),
            "intercept": read_intercept(intercept),
            "family": parse(family, FAMILIES, "family"),
            "spatial_lag": spatial_lag,
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_dict(cls, options: Mapping[str, Any]) -> Self:
        """Read a model from plain values, such as the `[model]` table of a TOML file."""
        return construct(cls, options, "the model")

    def to_dict(self) -> dict[str, Any]:
        """Write the model as plain values. Terms in time left at their default are left out."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: "none" if value is None else plain(value)
            for name, value in values.items()
            if not (
                getattr(value, "_by_default", False)
                and value in (_DEFAULT_TEMPORAL, _DEFAULT_INTERACTION)
            )
        }

    @property
    def _has_lag(self) -> bool:
        """Whether the spatial lag enters the risk or the dispersion."""
        return self.spatial_lag or (
            isinstance(self.family, Overdispersed) and self.family.spatial_lag
        )

    def __repr__(self) -> str:
        pairs = ((field, getattr(self, field.name)) for field in fields(self))
        shown = [
            f"{field.name}={value!r}"
            for field, value in pairs
            if field.default is None or value != field.default
        ]
        return f"Model({', '.join(shown)})"

    def __str__(self) -> str:
        parts = self._parts()
        lines = [
            f"O[i,t,j] ~ {self.family.formula}",
            "μ[i,t,j] = E[i,t,j] · risk[i,t,j]",
            "log risk = " + " + ".join(symbol for symbol in parts if symbol != "τ"),
            "",
        ]
        width = max(map(len, parts)) + 2
        for symbol, facts in parts.items():
            lines += [f"{symbol * (n == 0):<{width}}{fact}" for n, fact in enumerate(facts)]
        return "\n".join(lines)

    def _parts(self) -> dict[str, list[str]]:
        """Each symbol of the equation, with what defines it."""
        intercept, covariates = self.intercept, self.covariates
        parts = {"α" if intercept.shared else "α[j]": [f"intercept ~ {intercept.prior}"]}
        index = "[j]" if covariates.by_outcome else ""
        if covariates.names:
            parts[f"xᵀβ{index}"] = [f"{n} ~ {covariates._prior_of(n)}" for n in covariates.names]
            parts[f"xᵀβ{index}"] += [
                f"spatial+ on {n}: k = {k}" for n, k in covariates.spatial_plus
            ]
        if self.spatial_lag:
            parts[f"ρ{index}·lag"] = [f"spatial lag ~ {covariates._prior_of(LAG)}"]
        if isinstance(self.temporal, Linear):
            parts["slope[j]·t"] = [f"slope ~ {self.temporal.slope}"]
        for symbol, term in (("Θ[i,j]", self.spatial), ("Γ[t,j]", self.temporal)):
            if isinstance(term, MainEffect):
                priors = dict.fromkeys(map(str, term._priors_on_m(self.effects)))
                parts[symbol] = [*term._describe(), *priors]
        if interaction := self.interaction:
            sharing = "shared" if interaction.shared_sigma else "per outcome"
            parts["Δ[i,t,j]"] = [
                INTERACTIONS[interaction.type] + (", scaled" if interaction.scale else ""),
                f"σ ({sharing}) ~ {interaction.sigma or VAGUE_SCALE}",
            ]
        if isinstance(family := self.family, Overdispersed):
            names = [*family.covariates.names, *[LAG] * family.spatial_lag]
            parts["ν[i,t,j]" if isinstance(family, NormalPoisson) else "τ"] = [
                f"τ^{1 / family.power:g} ~ {family.sigma}",
                *(f"{name} in log τ ~ {family._prior_of(name)}" for name in names),
            ]
        return parts


def _read_risk_covariates(value: object) -> Covariates:
    """Here, unlike in the dispersion, the vague prior is the default even when written out."""
    covariates = read_covariates(value)
    is_default = plain(covariates.prior) == plain(VAGUE_COEFFICIENT)
    return replace(covariates, prior=VAGUE_COEFFICIENT) if is_default else covariates


def _read_interaction(value: object) -> Interaction | None:
    if is_none(value):
        return None
    if isinstance(value, Interaction):
        return value
    options = dict(value) if isinstance(value, Mapping) else {"kind": value}
    if "kind" in options:
        options["type"] = options.pop("kind")
    return construct(Interaction, options, "the interaction")
