"""The whole model as one value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from mmodels_pymc.errors import InputError
from mmodels_pymc.model.families import DEFAULT_FAMILY, Family, read_family
from mmodels_pymc.model.families.family import likelihood_of, unit_of
from mmodels_pymc.model.priors.effects import Random, Written, read_effects
from mmodels_pymc.model.priors.regression import (
    LAG,
    SLOPE_DEPARTURE,
    VAGUE_COEFFICIENT,
    Covariates,
    Intercept,
    labelled_names,
    names_by_outcome,
    prior_of,
    read_covariates,
    read_intercept,
    read_lag,
)
from mmodels_pymc.model.priors.scalar import Prior
from mmodels_pymc.model.priors.units import rescaled
from mmodels_pymc.model.terms import catalogue
from mmodels_pymc.model.terms.component import SLOTS, Component, NamedTerm, given_name
from mmodels_pymc.model.terms.interaction import Interaction
from mmodels_pymc.model.terms.main_effect import MainEffect
from mmodels_pymc.model.terms.names import Name, name_clash
from mmodels_pymc.model.terms.temporal import RW1, Linear
from mmodels_pymc.values import construct, is_default, plain

type Shorthand = str | Mapping[str, object]  # A name, or a table of options as TOML gives it.


class _Unchosen(str):
    """A default that reads as a name, and can be told from the same name written out."""


_UNCHOSEN_FAMILY = _Unchosen("poisson")
_DEFAULT_TEMPORAL = RW1(_by_default=True)
_DEFAULT_INTERACTION = Interaction("II", _by_default=True)
_DEFAULT_AGE = RW1(_by_default=True, over="age", scale=True)
_DEFAULT_TERMS = _DEFAULT_TEMPORAL, _DEFAULT_INTERACTION, _DEFAULT_AGE
_SYMBOLS = {"spatial": "Θ[i,j]", "temporal": "Γ[t,j]", "age": "Λ[a,j]"}
_INDICES = {"area": "i", "time": "t", "age": "a"}


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Specification:
    """The parts of a model, each read from its shorthand. `Model` documents the arguments.

    The slots `spatial`, `temporal`, `age` and `interaction` are shorthand for the first entries of
    the one list that `terms_of` gives, and which every later stage reads.
    """

    spatial: MainEffect | None = None
    temporal: MainEffect | Linear | None = None
    interaction: Interaction | None = None
    effects: Written = Random()
    covariates: Covariates = Covariates()
    intercept: Intercept = Intercept()
    family: Family = DEFAULT_FAMILY
    spatial_lag: bool | str = False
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
        spatial_lag: bool | str = False,
        terms: Sequence[Component | Shorthand] = (),
        age: MainEffect | Linear | Shorthand | None = _DEFAULT_AGE,
    ) -> None:
        slots = zip(SLOTS, (spatial, temporal, age, interaction), strict=True)
        values = {
            **{slot: catalogue.read_slot(x, slot) for slot, x in slots},
            "effects": read_effects(effects),
            "covariates": _read_risk_covariates(covariates),
            "intercept": read_intercept(intercept),
            "family": DEFAULT_FAMILY if family is _UNCHOSEN_FAMILY else read_family(family),
            "spatial_lag": read_lag(spatial_lag),
            "terms": catalogue.read_terms(terms),
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        terms_of(self)  # It refuses two terms of one name.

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
            if value != () and not (is_default(value) and value in _DEFAULT_TERMS)
        }

    def _key(self) -> tuple[object, ...]:
        """Return what equality compares: the fields, and which terms may drop out as defaults.

        The default family is not told from the Poisson, because `to_dict` writes it as that.
        """
        defaults = map(is_default, (self.temporal, self.interaction, self.age))
        return *(getattr(self, field.name) for field in fields(self)), *defaults

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Specification):
            return NotImplemented
        return self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = []
        for field in fields(self):
            value = getattr(self, field.name)
            is_chosen_age = field.name == "age" and not is_default(value)
            if field.default is None or value != field.default or is_chosen_age:
                shown.append(f"{field.name}={value!r}")
        return f"Model({', '.join(shown)})"

    def __str__(self) -> str:
        family, parts = likelihood_of(self.family), _summands(self)
        # A symbol of the family's is a summand if it has a value in each cell.
        summands = [*parts, *(symbol for symbol in family.describe() if "[" in symbol)]
        lines = [f"O[i,t,j] ~ {self.family.formula}", f"μ[i,t,j] = {family.mean_formula}"]
        if any("age" in term.fewest for term in terms_of(self).values()):
            lines = [line.replace("[i,t,j]", "[i,t,a,j]") for line in lines]
        lines += [f"{family.predictor_name} = {' + '.join(summands)}", ""]
        parts |= family.describe()
        width = max(map(len, parts)) + 2
        for symbol, facts in parts.items():
            lines += [f"{'' if n else symbol:<{width}}{fact}" for n, fact in enumerate(facts)]
        return "\n".join(lines)


def terms_of(model: Specification) -> dict[str, NamedTerm]:
    """Return the one list of a model's terms, by the unique names that a fit gives them.

    The default for age is not in the list until the model has been resolved on data with ages.
    """
    age = None if is_default(model.age) else model.age
    main_effects = {"area": model.spatial, "time": model.temporal, "age": age}
    slots = zip(SLOTS, [*main_effects.values(), model.interaction], strict=True)
    found: dict[str, NamedTerm] = {}
    for slot, component in [*slots, *((None, each) for each in model.terms)]:
        if component is None:
            continue
        term = NamedTerm(component, model.effects, main_effects, slot, unit_of(model.family))
        names = (Name(own),) if (own := given_name(component) or slot) else term.default_names
        if not slot and names[0] in SLOTS:
            raise name_clash(names[0])
        if not (free := [name for name in names if name not in found]):
            raise InputError(
                f"Two terms are named {names[0]!r}, and cannot be told apart. Leave one "
                "out, or if it is your own, give it another name."
            )
        term.name, found[str(free[0])] = free[0], term
    return found


def without_code[S: Specification](model: S) -> S:
    """Return the model without the terms that are the user's own PyMC code."""
    code = [term.component for term in terms_of(model).values() if term.is_code]
    return replace(model, terms=tuple(term for term in model.terms if term not in code))


def chosen_options(model: Specification) -> dict[str, Any]:
    """Return `model.to_dict()` without a default family, which the data decide."""
    options = model.to_dict()
    if is_default(model.family):
        del options["family"]
    return options


def all_covariates(model: Specification) -> list[Covariates]:
    """Return the covariates of the risk, and those of each parameter of the family."""
    return [model.covariates, *(x.covariates for x in likelihood_of(model.family).predictors)]


def has_lag(model: Specification) -> bool:
    """Whether the spatial lag enters the risk or a parameter of the family."""
    return any(
        [model.spatial_lag, *(x.spatial_lag for x in likelihood_of(model.family).predictors)]
    )


def refuse_lag_in_forecast(model: Specification) -> None:
    """Refuse to forecast with a model that has the spatial lag."""
    if has_lag(model):
        raise InputError("The spatial lag is made from the counts, so it has no forecast.")


def columns_with_own_slopes(model: Specification) -> list[str]:
    """Return the covariates of terms whose coefficient is the mean of the outcomes' own slopes."""
    if model.covariates.by_outcome or names_by_outcome(model.covariates):
        return []
    columns = {name.casefold() for term in terms_of(model).values() for name in term.covariates}
    return [name for name in model.covariates.names if name.casefold() in columns]


def slope_departure(model: Specification) -> Prior:
    """Return the prior of a contrast between the outcomes' slopes, per sd of the covariate."""
    return rescaled(SLOPE_DEPARTURE, unit_of(model.family))


def _summands(model: Specification) -> dict[str, list[str]]:
    """Return the symbol of each summand of the predictor, with the printed lines that define it."""
    intercept, covariates, terms = model.intercept, model.covariates, terms_of(model)
    parts = {"α" if intercept.shared else "α[j]": [f"intercept ~ {intercept.prior}"]}
    index = "[j]" if covariates.by_outcome else ""
    if covariates.names:
        parts[f"xᵀβ{'[j]' if names_by_outcome(covariates) else index}"] = [
            *(f"{label} ~ {prior_of(covariates, x)}" for label, x in labelled_names(covariates)),
            *(
                f"any contrasts between the outcomes' slopes in {name}, per sd ~ "
                f"{slope_departure(model)}"
                for name in columns_with_own_slopes(model)
            ),
            *(f"spatial+ on {name}: k = {k}" for name, k in covariates.spatial_plus),
        ]
    if model.spatial_lag:
        of = " of the counts" if model.spatial_lag == "counts" else ""
        parts[f"ρ{index}·lag"] = [f"spatial lag{of} ~ {prior_of(covariates, LAG)}"]
    for term in terms.values():
        if term.slope:
            (axis,) = term.fewest
            parts[f"slope[j]·{_INDICES[axis]}"] = [f"slope ~ {term.slope}"]
    symbols = dict(_SYMBOLS)
    if interaction := terms.get("interaction"):
        indices = (index for axis, index in _INDICES.items() if axis in interaction.fewest)
        symbols["interaction"] = f"Δ[{','.join(indices)},j]"
    for name, term in terms.items():
        scales = dict.fromkeys(f"{term.scale_heading}{prior}" for prior in term.scale_priors)
        if lines := [*term.lines, *scales]:
            parts[symbols.get(name, name)] = lines
    return parts


def _read_risk_covariates(value: object) -> Covariates:
    """Read the risk's covariates, whose vague prior counts as the default even when written out."""
    covariates = read_covariates(value)
    is_vague = plain(covariates.prior) == plain(VAGUE_COEFFICIENT)
    return replace(covariates, prior=VAGUE_COEFFICIENT) if is_vague else covariates
