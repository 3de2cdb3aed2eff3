"""The risks that a map shows, and the words for them and for their regressors."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import positions
from mmodels_pymc.data.subsets import at_age, summed_over_ages
from mmodels_pymc.errors import InputError, listing
from mmodels_pymc.inference.result import Result, cached
from mmodels_pymc.model.priors.regression import names_by_outcome
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.plots.labels import joined, per_people
from mmodels_pymc.results import terms
from mmodels_pymc.results.estimates import shorthands, tables
from mmodels_pymc.results.estimates.cells import keys_of, select_positions
from mmodels_pymc.results.estimates.measures import Ratio, Risk, standard_of
from mmodels_pymc.results.estimates.quantities import Pooled
from mmodels_pymc.results.estimates.references import risk_name, usual
from mmodels_pymc.results.estimates.tables import cell_risks, every_cell
from mmodels_pymc.results.families import misses_cases


class AreaRisks:
    """A fit's risks by area, period and outcome: of the age group at position `age`, or of all.

    Over several age groups a risk is the indirectly standardised ratio Σ E·risk / Σ E·r, where r is
    each group's reference rate. For under-reported counts it is of true cases.
    Values are averaged over the age groups instead, with the same weights in every area.

    Attributes
    ----------
    reference
        The rates that `p_exceed` compares the risks with.
    quantity
        The estimate. Where only some age groups have counts, it is of those alone.
    title
        The cases and ages that the risks are of, such as "true cases, all ages", or "".
    exceedance_label, reference_name
        The name of `p_exceed`, and that of the reference, as in "1.2 times the expected risk".
    """

    def __init__(self, fit: Result, age: int | None = None) -> None:
        data, self.fit, self.age = fit.data, fit, age
        self.reference = reference = usual(fit, by_age=age is not None)
        self._pools_ages = bool(data.ages) and age is None
        by = keys_of(data, None, "area", "time")
        if not self._pools_ages:
            where = () if age is None else (select_positions(data, "age", [age]),)
            self.quantity = replace(every_cell(fit), where=where)
        elif data.has_values:
            self.quantity = Pooled(Risk(fit, standard_of(fit, "study"), reference=reference), by)
        else:
            among = data.in_likelihood | ~data.in_likelihood.any(axis=2, keepdims=True)
            self.quantity = Pooled(Ratio(fit, reference=reference), by, among=among)

        cases = "true cases" if misses_cases(fit) else ""
        ages = "all ages" if self._pools_ages else "" if age is None else f"age {data.ages[age]}"
        self.title, self.reference_name, name = joined(cases, ages), str(reference), risk_name(data)
        self._is_standardised = data.rates and self._pools_ages and not data.has_values
        self._is_against_one = not data.rates and reference.cells is None
        event = f"{name} > {1 if self._is_against_one else reference.name}"
        if self._is_standardised:
            self._rates = f"groups’ {'own' if reference.is_overall else 'reference'} {name}s"
            event = f"cases > those at the age\n{self._rates}"
            self.reference_name = f"what the age {self._rates} would give"
        self.exceedance_label = self.titled(f"P({event})")

    @classmethod
    def at(cls, fit: Result, age: object) -> "AreaRisks":
        """The risks of the age group that a user names, or with None those of all ages."""
        if age is None:
            return cls(fit)
        if not fit.data.ages:
            raise InputError(f"These data have no age groups, so age={age!r} does not apply.")
        first, *others = positions(age, fit.data.ages, "age group")
        if others:
            raise InputError(f"A figure shows one age group, not {age!r}. Draw one for each.")
        return cls(fit, first)

    @cached_property
    def data(self) -> Grid:
        """The counts and the offsets, with no axis of ages."""
        data = self.fit.data
        if self._pools_ages and data.has_values:
            return summed_over_ages(data)
        if self._pools_ages:
            return summed_over_ages(replace(data, expected=data.offset * data.reference))
        return data if self.age is None else at_age(data, self.age)

    @property
    def centre(self) -> np.ndarray:
        """Each outcome's reference risk, on which a colour scale is centred."""
        if self._pools_ages and self.data.has_values:
            return shorthands.overall_level(self.quantity, by_age=False)
        if self._pools_ages:
            return np.ones(len(self.data.outcomes))
        rates = usual(self.fit).centre
        return rates if self.age is None else rates[self.age]

    @property
    def summaries(self) -> tables.Columns:
        """The posterior mean, sd, interval, `p_exceed` and median of each risk."""
        if self._pools_ages:
            columns = cached(self.fit, AreaRisks, lambda: tables.summarise(self.quantity)[1])
            return {name: values.reshape(self.data.shape) for name, values in columns.items()}
        cells = cell_risks(self.fit)
        return cells if self.age is None else {x: cells[x][:, :, self.age] for x in cells}

    def above_their_period(self) -> np.ndarray:
        """The probability that each risk exceeds that of all areas together in its period."""
        return shorthands.above_their_period(self.quantity).reshape(self.data.shape)

    def titled(self, text: str) -> str:
        """A label, with any `title` in brackets beneath it."""
        return f"{text}\n({self.title})" if self.title else text

    def unit(self, centre: np.ndarray) -> tuple[str, int]:
        """The name of risks that lie about `centre`, and the factor that they are shown with."""
        name, people = risk_unit(self.data, centre)
        return self.ratio_label() if self._is_standardised else self.titled(name), people

    def ratio_label(self, whose: str = "") -> str:
        """The name of the risks over their reference."""
        if self._is_standardised:
            return self.titled(f"Cases ÷ those at the age\n{self._rates}")
        if self._is_against_one:
            return self.titled("Relative risk")
        name = risk_name(self.fit.data).capitalize()
        return self.titled(f"{name} ÷ {whose}{self.reference.name}")


def risk_unit(data: Grid, reference: np.ndarray) -> tuple[str, int]:
    """The name of risks that lie about `reference`, and the factor that they are shown with."""
    if data.has_values:
        return "Value", 1
    if not data.rates or data.has_trials:
        return "Proportion" if data.rates else "Relative risk", 1
    people = per_people(reference)
    name = "Indirectly standardised rate" if data.standardised else "Rate"
    return f"{name} per {people:,}", people


def regressors(fit: Result, outcome: int | None = None) -> list[str]:
    """The covariates and custom terms that the patterns are adjusted for, in an outcome or any."""
    model, cycles = fit.model, terms.cycles(fit)
    lists = [model.covariates, *(x.covariates for x in terms.probabilities(fit) if x.is_identified)]
    names: list[str] = []
    for covariates in lists:
        own = names_by_outcome(covariates)
        is_all = outcome is None or not own
        names += covariates.names if is_all else own.get(str(fit.data.outcomes[outcome or 0]), ())
    names += [
        x.key for name, x in terms.with_design_matrix(fit).items() if x.key and name not in cycles
    ]
    if model.spatial_lag:
        names.append("the spatial lag")
    names += [f"the term {name}" for name, term in terms_of(model).items() if term.is_code]
    return list(dict.fromkeys(names))


def adjusted_for(fit: Result, besides: str = "") -> str:
    """A list in words of "age", if the model has that term, and the `regressors`, `besides` one."""
    names = ["age"] if ("age",) in terms.patterns(fit).values() else []
    return listing(name for name in [*names, *regressors(fit)] if name != besides)
