"""The atlas's words for a reader with no statistics: titles, units, comparisons and cautions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmodels_pymc.data.axes import other_axes
from mmodels_pymc.data.calendar import years_of
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.errors import counted, in_series
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.names import shown
from mmodels_pymc.plots.labels import joined, per_people
from mmodels_pymc.results import terms
from mmodels_pymc.results.estimates.comparisons import Comparison, Contrast, Relative, Trend
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.estimates.references import risk_name, usual
from mmodels_pymc.results.estimates.shorthands import overall_level
from mmodels_pymc.results.families import likelihood, misses_cases

_MOST_IN_A_TITLE = 3  # outcomes
_LAST_LETTER = re.compile("_[a-z](?=, |$)")  # As in hepatitis_a, alone or as one of a pair.
_SUBJECTS = {"life-expectancy": "life expectancy", "cases": "the number of cases"}
# By its cause, what a caution means to a reader. Any other caution is shown in its own words.
_CAUTIONS = {
    "improbable": "Some of the data are very unlike the rest, and may be errors or outbreaks.",
    "misfit": "The model does not match the data well, so it may seem surer than it should.",
    "long_tailed_risks": "Some estimates are very uncertain, so read their ranges.",
    "rolling_periods": "The periods overlap, so the model seems surer than it should.",
    "zeros_by_area": "Some areas never record a case, yet get the estimate of an ordinary area.",
    "area_by_time": "Areas change in ways that the model misses, so do not rely on any one period.",
    "age_by_time": "Age groups change in different ways, which the model misses.",
    "area_by_age": "The map differs between age groups, which the model misses.",
    "crude_rates": "This is not adjusted for age, so a difference may only be one of age.",
    "own_standards": "Each group is measured against itself, so groups cannot be fairly compared.",
    "uneven_cells": "The data have gaps, and those alone can make a difference.",
    "moving_cells": "The groups do not hold the same areas at all times, and that alone can count.",
    "omitted_cells": "This leaves out places or times for which some of the data are lacking.",
    "uneven_spans": "This compares spans of time that are not equally long.",
    "mixed_forecasts": "This mixes forecasts with periods that have data.",
    "other_seasons": "Part of this may only be the time of year.",
    "assumed_away": "The model assumes this question away, so it cannot answer it.",
    "uncertain_baseline": "The forecast is uncertain, so these ranges are too narrow.",
    "predictive_test": "In places the data contradict this estimate, so do not rely on it.",
}
# A measure's own cautions share one cause, so they go by their first words.
_CAUTIONS_OF_MEASURES = {
    "The excess leaves out": "The excess leaves out the places and times that lack data.",
    "The open age band": "The oldest age group is wide, which can distort life expectancy.",
    "The overall rates": "These may not be the deaths from all causes, as life expectancy needs.",
    "The outcomes": "If these deaths are of single causes, this life expectancy is too long.",
    "The measure": "There is no estimate where some age group has nobody.",
}


@dataclass(frozen=True)
class Relation:
    """The words of a comparison, as in "The rate is very probably above average, by about 20%".

    Attributes
    ----------
    name
        What a link to the view calls the comparison.
    option
        What a list of choices calls it.
    above, below, unclear
        The three verdicts.
    pace
        What follows a size, such as " a year".
    """

    name: str
    option: str
    above: str
    below: str
    unclear: str
    pace: str = ""


def against(name: str, reference: str) -> Relation:
    """The words for a comparison with a `reference`, such as "the expected level"."""
    verdicts = f"above {reference}", f"below {reference}", f"not clearly different from {reference}"
    return Relation(name, capitalised(reference), *verdicts)


def against_all_areas() -> Relation:
    """The words for a comparison of each area with all areas together."""
    option = "The average of all areas"
    unclear = "not clearly different from average"
    return Relation("average", option, "above average", "below average", unclear)


def against_threshold(quantity: Quantity) -> Relation:
    """The words for a quantity against its own threshold: its reference, or no difference."""
    measure, data = quantity.measure, quantity.data
    if isinstance(quantity, Comparison) and not quantity.inner.compared:
        if isinstance(quantity, Contrast):
            sides = f"for {quantity.level} than for {quantity.reference}"
            unclear = f"not clearly different for {quantity.level} and {quantity.reference}"
            return Relation("own", "No difference", f"higher {sides}", f"lower {sides}", unclear)
        if isinstance(quantity, Trend):
            has_calendar = years_of(data.periods, data.weeks) is not None
            pace = " a year" if has_calendar else " a period"
            unclear = "not clearly rising or falling"
            return Relation("own", "No change", "rising", "falling", unclear, pace)
        if isinstance(quantity, Relative) and quantity.key == "area":
            return against_all_areas()
    if quantity.compared:
        return against("own", "1" if quantity.scale == "ratio" else "0")
    if measure.is_of_held_out:
        return against("own", "the forecast")
    if measure.reference is None:
        return against("own", "0")
    return against("own", usual_level(quantity))


def usual_level(quantity: Quantity) -> str:
    """What a reader calls the level that expected counts stand for."""
    data, reference = quantity.data, quantity.measure.reference or usual(quantity.fit)
    if reference.is_overall:
        seen = np.flatnonzero(data.in_likelihood.any(axis=other_axes(data, "time")))
        return f"the {span_of(data, seen) or 'overall'} average"
    return "the reference level" if data.rates else "the expected level"


def subject(quantity: Quantity, name: str) -> str:
    """What a sentence calls a quantity, such as "the rate". `name` is that in the list of views."""
    measure = quantity.measure
    if len(quantity.compared) > 1 or (quantity.compared and not _is_worded(quantity)):
        return "the estimate"
    if measure.is_of_held_out:
        return "the value" if quantity.data.has_values else "the number of cases"
    if measure.name in ("risk", "value", "smr"):
        noun = "risk" if measure.name == "smr" else risk_name(quantity.data)
        return f"the {'recorded ' if measure.recorded else ''}{noun}"
    return _SUBJECTS.get(measure.name, "the estimate" if quantity.compared else f"“{name}”")


def subject_of_change(quantity: Quantity, name: str) -> str:
    """What rises or falls over time. For a comparison that is the gap, and not what it compares."""
    own = subject(quantity, name)
    if not isinstance(quantity, Contrast | Relative) or own == "the estimate":
        return own
    verb = "divided by" if quantity.scale == "ratio" else "minus"
    if isinstance(quantity, Contrast):
        return f"the gap in {own} ({quantity.level} {verb} {quantity.reference})"
    return f"the gap in {own} (the area’s {verb} the average)"


def _is_worded(quantity: Quantity) -> bool:
    """Whether `against_threshold` has words of its own for a quantity's outermost comparison."""
    is_by_area = isinstance(quantity, Relative) and quantity.key == "area"
    return is_by_area or isinstance(quantity, Contrast | Trend)


def unit_of(quantity: Quantity) -> tuple[int, str]:
    """The factor that a quantity is shown with, and the unit that then follows its numbers."""
    data, pooled = quantity.data, quantity.pooled
    if quantity.scale == "ratio" or (data.has_values and pooled.measure.name != "relative-excess"):
        return 1, ""
    if pooled.scale == "duration":
        return 1, " years"
    if pooled.measure.per_head:
        return 1, " cases"
    if pooled.scale == "difference":
        return 100, "%"
    if pooled.scale != "level" or not data.rates:
        return 1, ""
    levels = overall_level(pooled, by_age=False)
    levels = levels[levels > 0]
    people = 100 if data.has_trials and (levels >= 0.01).all() else per_people(levels)
    return people, f" per {people:,}"


def meaning(quantity: Quantity, unit: str) -> str:
    """Plain sentences that define the numbers of a built-in layer: a risk, a value or an excess."""
    data, measure = quantity.data, quantity.measure
    if measure.is_of_held_out:
        what = "value" if data.has_values else "number of cases"
        return f"The excess is the real {what}, less what the model forecast without seeing it."
    cases = "cases"
    if misses_cases(quantity.fit):
        cases = "recorded cases" if measure.recorded else "cases (recorded or not)"
    if data.has_values:
        text = "The value is the measured one, with some of its chance error smoothed away."
        if likelihood(quantity.fit).gives_medians:
            text += " It is a typical value (a median), which may differ from the average."
    elif quantity.scale == "ratio" or not data.rates:
        text = f"A risk of 1 is {usual_level(quantity)}, and 2 means twice as many {cases}."
    elif data.has_trials:
        text = (
            f"The proportion is the number of {cases}{unit} who could have been one. "
            "A difference in % is a share of the proportion, and is not in percentage points."
        )
    else:
        text = f"The rate is the number of {cases}{unit} people in a period."
    if data.ages and "age" not in quantity.by:
        text += " It is adjusted for age, so an older population alone does not move it."
    elif data.standardised:
        text += " It is adjusted for the make-up of each area’s population."
    return text


def reservation(quantity: Quantity) -> str:
    """A sentence warning that an estimate reflects population size or age structure, or ""."""
    if quantity.is_total:
        return "This is a total, so its size and its rank also follow the number of people."
    if quantity.pools_ages and quantity.measure.standardised():
        return "This is not adjusted for age, so the ages of the people alone can move it."
    return ""


def plain_caution(cause: str, text: str) -> str:
    """What a caution means to a reader, or its own `text` if its cause has no plainer words."""
    own = (words for start, words in _CAUTIONS_OF_MEASURES.items() if text.startswith(start))
    return next(own, text) if cause == "measure" else _CAUTIONS.get(cause, text)


def shared_drift(fit: Result) -> list[str]:
    """A note for each RW2 cohort term, that the period effect includes its linear drift."""
    return [
        f"The {shown(name)} term has no slope, since a steady drift in it cannot be told from "
        "trends in period and age. That drift stays with the period, so this trend includes it."
        for name, term in terms_of(fit.model).items()
        if name in terms.with_design_matrix(fit)
        and term.fewest.keys() >= {"time", "age"}
        and term.order == 2
    ]


def capitalised(text: str) -> str:
    """The text with its first letter as a capital, and the rest as it is."""
    return text[:1].upper() + text[1:]


def readable(labels: Sequence[object]) -> list[str]:
    """Labels with spaces for their underscores, unless that would make two of them alike."""
    texts = [str(label) for label in labels]
    lettered = (_LAST_LETTER.sub(lambda end: end[0].upper(), text) for text in texts)
    spaced = [text.replace("_", " ").strip() or text for text in lettered]
    return spaced if len(set(map(capitalised, spaced))) == len(set(texts)) else texts


def span_of(data: Grid, periods: Sequence[int] | np.ndarray) -> str:
    """The ends of some positions in time, such as "2001 to 2014". "" if the data had no time."""
    ends = sorted({periods[0], periods[-1]})
    return " to ".join(str(data.periods[t]) for t in ends) if data.has_time else ""


def extent_of(data: Grid) -> str:
    """The areas, ages and periods of the data, such as "70 areas, 2001 to 2014"."""
    ages = counted(len(data.ages), "age group") if data.ages else ""
    return joined(counted(len(data.areas), "area"), ages, span_of(data, range(len(data.periods))))


def default_title(data: Grid) -> str:
    """A title made of the outcomes' names, such as "Rape and dowry death by area"."""
    topic = f"{risk_name(data)}s"
    if data.has_outcome and len(data.outcomes) <= _MOST_IN_A_TITLE:
        topic = f"{in_series(readable(data.outcomes))}: {topic}"
    by = " by area" if len(data.areas) > 1 else " over time" if len(data.periods) > 1 else ""
    return capitalised(topic + by)
