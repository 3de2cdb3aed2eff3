"""The whole model as one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families import DEFAULT_FAMILY, Family, read_family
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.priors.effects import Random, Written, read_effects
from mmodels_pymc.model.priors.regression import (
    LAG,
    SLOPE_DEPARTURE,
    VAGUE_COEFFICIENT,
    Covariates,
    Intercept,
    read_covariates,
    read_intercept,
)
from mmodels_pymc.model.terms import catalogue
from mmodels_pymc.model.terms.component import Component, MainEffects
from mmodels_pymc.model.terms.interaction import Interaction
from mmodels_pymc.model.terms.main_effect import PLACES, MainEffect, OnAxis
from mmodels_pymc.model.terms.temporal import RW1, Linear
from mmodels_pymc.values import construct, plain

type Shorthand = str | Mapping[str, object]  # A name, or a table of options as TOML gives it.


class _Unchosen(str):
    """A default that reads as a name, and can be told from the same name written out."""


_UNCHOSEN_FAMILY = _Unchosen("poisson")
_DEFAULT_TEMPORAL = RW1(_by_default=True)
_DEFAULT_INTERACTION = Interaction("II", _by_default=True)
_DEFAULT_AGE = RW1(_by_default=True, over="age", scale=True)
OWN_PLACES = (*PLACES, "interaction")  # The terms that have an argument of their own.
_SYMBOLS = {"spatial": "Θ[i,j]", "temporal": "Γ[t,j]", "age": "Λ[a,j]"}
_INDICES = {"area": "i", "time": "t", "age": "a"}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Specification:
    """The terms of a model, each read from its shorthand. `Model` documents the arguments."""

    spatial: MainEffect | None = None
    temporal: MainEffect | Linear | None = None
    interaction: Interaction | None = None
    effects: Written = Random()
    covariates: Covariates = Covariates()
    intercept: Intercept = Intercept()
    family: Family = DEFAULT_FAMILY
    spatial_lag: bool = False
    terms: tuple[Component, ...] = ()
    age: MainEffect | Linear | None = _DEFAULT_AGE

    def __init__(
        self,
        spatial: MainEffect | Shorthand | None = "icar",
        temporal: MainEffect | Linear | Shorthand | None = _DEFAULT_TEMPORAL,
        interaction: Interaction | Shorthand | None = _DEFAULT_INTERACTION,
        effects: Written | Shorthand = "random",
        *,
        covariates: Covariates | Sequence[str] | Shorthand | None = (),
        intercept: Intercept | Shorthand = "outcome",
        family: Family | Shorthand = _UNCHOSEN_FAMILY,
        spatial_lag: bool = False,
        terms: Sequence[Component | Shorthand] = (),
        age: MainEffect | Linear | Shorthand | None = _DEFAULT_AGE,
    ) -> None:
        if not isinstance(spatial_lag, bool):
            raise InputError(f"spatial_lag must be true or false, not {spatial_lag!r}.")
        main_effects = spatial, temporal, age
        values = {
            **{
                name: catalogue.read_main_effect(value, name, axis)
                for (name, axis), value in zip(PLACES.items(), main_effects, strict=True)
            },
            "interaction": catalogue.read_interaction(interaction),
            "effects": read_effects(effects),
            "covariates": _read_risk_covariates(covariates),
            "intercept": read_intercept(intercept),
            "family": DEFAULT_FAMILY if family is _UNCHOSEN_FAMILY else read_family(family),
            "spatial_lag": spatial_lag,
            "terms": catalogue.read_terms(terms),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        self._further()

    @classmethod
    def from_dict(cls, options: Mapping[str, Any]) -> Self:
        """Read a model from plain values, such as the `[model]` table of a TOML file.

        Parameters
        ----------
        options : dict
            The arguments of `Model`. A term or a prior is its name, or a dict of its options with
            the name as "kind".

        Returns
        -------
        Model
            The same as if it had been written with objects.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.Model.from_dict({"spatial": {"kind": "lcar", "shared_mixing": True}}).spatial
        LCAR(shared_mixing=True)
        """
        return construct(cls, options, "the model")

    def to_dict(self) -> dict[str, Any]:
        """Write the model as plain values, for JSON or TOML.

        Returns
        -------
        dict
            What `from_dict` reads. The default terms in time and age are left out. The default
            family is written as the Poisson, so for data with trials, resolve the model first.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> mm.Model(spatial=mm.LCAR(shared_mixing=True)).to_dict()["spatial"]
        {'kind': 'lcar', 'shared_mixing': True}
        """
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["terms"] = tuple(map(catalogue.written, self.terms))
        return {
            name: "none" if value is None else plain(value)
            for name, value in values.items()
            if value != ()
            and not (
                getattr(value, "_by_default", False)
                and value in (_DEFAULT_TEMPORAL, _DEFAULT_INTERACTION, _DEFAULT_AGE)
            )
        }

    def _chosen(self) -> dict[str, Any]:
        """`to_dict` without a default family, which the data decide."""
        options = self.to_dict()
        if getattr(self.family, "_by_default", False):
            del options["family"]
        return options

    def _key(self) -> tuple[object, ...]:
        """What equality compares. A default term may drop out, so it differs from one written out.

        The default family is not told from the Poisson, because `to_dict` writes it as that.
        """
        terms = self.temporal, self.interaction, self.age
        defaults = (getattr(term, "_by_default", False) for term in terms)
        return *(getattr(self, field.name) for field in fields(self)), *defaults

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Specification):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    @property
    def _has_lag(self) -> bool:
        """Whether the spatial lag enters the risk or the dispersion."""
        return self.spatial_lag or any(
            each.spatial_lag for each in likelihood_of(self.family).predictors
        )

    @property
    def _own_slopes(self) -> list[str]:
        """The covariates of terms whose coefficient is the mean of the outcomes' own slopes."""
        if self.covariates.by_outcome or self.covariates._outcomes:
            return []
        columns = {name.casefold() for term in self.terms for name in term._covariates}
        return [name for name in self.covariates.names if name.casefold() in columns]

    def _refuse_lag_in_forecast(self) -> None:
        if self._has_lag:
            raise InputError("The spatial lag is made from the counts, so it has no forecast.")

    @property
    def _main_effects(self) -> MainEffects:
        """Each axis's own term. The default for age counts only once data with ages have met it."""
        terms: dict[str, OnAxis | None] = {
            axis: getattr(self, name) for name, axis in PLACES.items()
        }
        return terms | ({"age": None} if getattr(self.age, "_by_default", False) else {})

    def _further(self) -> dict[str, Component]:
        """The entries of `terms`, each under the first of its names that is free."""
        found: dict[str, Component] = {}
        for term in self.terms:
            if not (free := [name for name in term._names if name not in found]):
                raise InputError(
                    f"Two terms are named {term._names[0]!r}, and cannot be told apart. Leave one "
                    "out, or if it is your own, give it another name."
                )
            if free[0] in OWN_PLACES:
                raise InputError(
                    f"The name {free[0]!r} has another use in the model. Choose another."
                )
            found[free[0]] = term
        return found

    def _components(self) -> dict[str, Component]:
        """All the terms, by the names that a fit gives them."""
        own = dict(zip(PLACES, self._main_effects.values(), strict=True))
        own["interaction"] = self.interaction
        return {name: term for name, term in own.items() if term} | self._further()

    def __repr__(self) -> str:
        pairs = ((field, getattr(self, field.name)) for field in fields(self))
        shown = [
            f"{field.name}={value!r}"
            for field, value in pairs
            if field.default is None
            or value != field.default
            or (field.name != "family" and not getattr(value, "_by_default", True))
        ]
        return f"Model({', '.join(shown)})"

    def __str__(self) -> str:
        parts, family = self._parts(), likelihood_of(self.family)
        has_age = any(
            "age" in term._fewest(name, self._main_effects)
            for name, term in self._components().items()
        )
        # A symbol of the family's is a summand if it has a value in each cell.
        summands = [*self._summands(), *(symbol for symbol in family.describe() if "[" in symbol)]
        lines = [
            f"O[i,t,j] ~ {self.family.formula}",
            f"μ[i,t,j] = {family.mean_formula}",
            f"{family.predictor_name} = {' + '.join(summands)}",
            "",
        ]
        if has_age:
            lines = [line.replace("[i,t,j]", "[i,t,a,j]") for line in lines[:2]] + lines[2:]
        width = max(map(len, parts)) + 2
        for symbol, facts in parts.items():
            lines += [f"{symbol * (n == 0):<{width}}{fact}" for n, fact in enumerate(facts)]
        return "\n".join(lines)

    def _parts(self) -> dict[str, list[str]]:
        """Each symbol of the model, with what defines it."""
        return self._summands() | likelihood_of(self.family).describe()

    def _summands(self) -> dict[str, list[str]]:
        intercept, covariates = self.intercept, self.covariates
        parts = {"α" if intercept.shared else "α[j]": [f"intercept ~ {intercept.prior}"]}
        index = "[j]" if covariates.by_outcome else ""
        if covariates.names:
            parts[f"xᵀβ{'[j]' if covariates._outcomes else index}"] = [
                *(f"{label} ~ {covariates._prior_of(name)}" for label, name in covariates._labels),
                *(
                    f"any contrasts between the outcomes' slopes in {name}, per sd ~ "
                    f"{SLOPE_DEPARTURE}"
                    for name in self._own_slopes
                ),
                *(f"spatial+ on {name}: k = {k}" for name, k in covariates.spatial_plus),
            ]
        if self.spatial_lag:
            parts[f"ρ{index}·lag"] = [f"spatial lag ~ {covariates._prior_of(LAG)}"]
        terms = self._components()
        for name, term in terms.items():
            if isinstance(term, Linear):
                parts[f"slope[j]·{_INDICES[term._axis(name)]}"] = Linear._facts(term, self.effects)
        symbols = dict(_SYMBOLS)
        if self.interaction:
            indices = (index for axis, index in _INDICES.items() if axis in self.interaction._pair)
            symbols["interaction"] = f"Δ[{','.join(indices)},j]"
        return parts | {
            symbols.get(name, name): term._facts(self.effects)
            for name, term in terms.items()
            if type(term) is not Linear
        }


def _read_risk_covariates(value: object) -> Covariates:
    """Here, unlike in the dispersion, the vague prior is the default even when written out."""
    covariates = read_covariates(value)
    is_default = plain(covariates.prior) == plain(VAGUE_COEFFICIENT)
    return replace(covariates, prior=VAGUE_COEFFICIENT) if is_default else covariates
