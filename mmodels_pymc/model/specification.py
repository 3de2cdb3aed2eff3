"""The whole model as one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from mmodels_pymc.data.dataset import Data
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.errors import InputError
from mmodels_pymc.families import FAMILIES, Family
from mmodels_pymc.priors.effects import Fixed, Random, Wishart, read_effects
from mmodels_pymc.priors.regression import (
    LAG,
    VAGUE_COEFFICIENT,
    Covariates,
    Intercept,
    read_covariates,
    read_intercept,
)
from mmodels_pymc.terms import RW1, SPATIAL_TERMS, TEMPORAL_TERMS, Linear, MainEffect
from mmodels_pymc.terms.custom import Custom
from mmodels_pymc.terms.interaction import Interaction
from mmodels_pymc.terms.statement import Term
from mmodels_pymc.values import construct, is_none, parse, plain

type Shorthand = str | Mapping[str, object]  # A name, or a table of options as TOML gives it.

_DEFAULT_TEMPORAL = RW1(_by_default=True)
_DEFAULT_INTERACTION = Interaction("II", _by_default=True)


@dataclass(frozen=True, init=False, repr=False)
class Specification:
    """The terms of a model, each read from its shorthand. `Model` documents the arguments."""

    spatial: MainEffect | None = None
    temporal: MainEffect | Linear | None = None
    interaction: Interaction | None = None
    effects: Fixed | Random | Wishart = Random()
    covariates: Covariates = Covariates()
    intercept: Intercept = Intercept()
    family: Family = FAMILIES[0]()
    spatial_lag: bool = False
    terms: tuple[Custom, ...] = ()

    def __init__(
        self,
        spatial: MainEffect | Shorthand | None = "icar",
        temporal: MainEffect | Linear | Shorthand | None = _DEFAULT_TEMPORAL,
        interaction: Interaction | Shorthand | None = _DEFAULT_INTERACTION,
        effects: Fixed | Random | Wishart | Shorthand = "random",
        *,
        covariates: Covariates | Sequence[str] | Shorthand | None = (),
        intercept: Intercept | Shorthand = "outcome",
        family: Family | Shorthand = "poisson",
        spatial_lag: bool = False,
        terms: Sequence[Custom | Shorthand] = (),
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
            "terms": _read_terms(terms),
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
            if value != ()
            and not (
                getattr(value, "_by_default", False)
                and value in (_DEFAULT_TEMPORAL, _DEFAULT_INTERACTION)
            )
        }

    @property
    def _has_lag(self) -> bool:
        """Whether the spatial lag enters the risk or the dispersion."""
        return self.spatial_lag or any(each.spatial_lag for each in self.family._second_predictors)

    def _stated(self, data: Data, n_periods: int) -> list[Term]:
        """The list of terms, over `n_periods` periods. Their priors must have been resolved."""
        graphs = {"area": data.neighbours, "time": Neighbours.from_links(n_periods, [])}
        terms = []
        for name, axis, term in (
            ("spatial", "area", self.spatial),
            ("temporal", "time", self.temporal),
        ):
            if isinstance(term, MainEffect):
                terms.append(term._term(name, axis, graphs[axis], self.effects, len(data.outcomes)))
            elif term:
                terms.append(Term(name, (axis,), slope=term.slope))
        if self.interaction:
            terms.append(self.interaction._term("interaction", graphs, self.temporal))
        return terms + [custom._term() for custom in self.terms]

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
            f"{self.family._link_name} risk = "
            + " + ".join(symbol for symbol in parts if symbol != "τ"),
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
        if self.interaction:
            parts["Δ[i,t,j]"] = self.interaction._describe()
        parts |= {custom.name: ["your own term"] for custom in self.terms}
        return parts | self.family._describe()


def _read_terms(value: object) -> tuple[Custom, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(
            f"terms must be a list, such as [Custom('step', function)], not {value!r}."
        )
    terms = tuple(parse(each, [Custom], "entry of terms") for each in value)
    names = [term.name for term in terms]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two terms are named {name!r}. Give each a name of its own.")
    return terms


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
