"""A fit's main findings, in plain words."""

from dataclasses import dataclass, field

import numpy as np

from mmodels_pymc.data.axes import area_names
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.data.parts import merged_by_age
from mmodels_pymc.errors import counted, in_series, listing
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.quantities import elements
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.names import shown
from mmodels_pymc.plots.area_risks import AreaRisks, adjusted_for, regressors
from mmodels_pymc.plots.labels import joined, per_people
from mmodels_pymc.report.high_risk import HighRisk, high_risk
from mmodels_pymc.report.page import in_figures
from mmodels_pymc.report.wording import capitalised, readable, span_of
from mmodels_pymc.results import coefficients, correlations, seasons, summaries, terms, trends
from mmodels_pymc.results.confounding import confounded_with_trend
from mmodels_pymc.results.estimates import tables
from mmodels_pymc.results.estimates.measures import Unrecorded
from mmodels_pymc.results.estimates.quantities import Pooled
from mmodels_pymc.results.estimates.references import risk_name
from mmodels_pymc.results.families import likelihood, misses_cases
from mmodels_pymc.results.surprises import improbable_counts

_MOST_CORRELATIONS = 6


@dataclass(frozen=True)
class Finding:
    """A sentence of the report, which says that `claimed` of the `tested` things stand out."""

    kind: str
    text: str
    claimed: int = 0
    tested: int = 1
    quoted: dict[str, trends.Summary] = field(default_factory=dict)  # The ratios that it gives.


def findings(fit: Result) -> list[Finding]:
    """The high-risk areas, the missed cases, the trends, the correlations and the covariates."""
    areas = [_areas(fit, found) for found in high_risk(fit)]
    return [*areas, *_unrecorded(fit), *_trends(fit), *_correlations(fit), *_covariates(fit)]


def _about(fit: Result, j: int, text: str) -> str:
    """Start a sentence with the name of outcome j, or with a capital if outcomes have no names."""
    return (
        f"{readable(fit.data.outcomes)[j]}: {text}" if fit.data.has_outcome else capitalised(text)
    )


def _areas(fit: Result, found: HighRisk) -> Finding:
    data, j, t = fit.data, found.outcome, found.period
    if not found.differ:
        same = risk_name(data) if data.has_trials or data.has_values else "risk"
        text = f"the model gives all areas the same {same}, so it can single none out."
        return Finding("high risk", _about(fit, j, text), tested=0)

    def compared(size: float) -> str:
        if likelihood(fit).is_additive:
            return f"{in_figures(abs(size), 3)} {'above' if size > 0 else 'below'} {found.usual}"
        return f"{size:.2f} times {found.usual}"

    observation = observation_name(data)
    n_high, n_uncounted = len(found.areas), len(data.areas) - found.n_counted - found.n_structural
    when = f" in {data.periods[t]}" if len(data.periods) > 1 else ""
    when += f" ({title})" if (title := AreaRisks(fit).title) else ""
    text = f"{n_high:,} of {found.n_counted:,} areas very probably exceed {found.against}{when}"
    if found.false_ones >= 0.5:
        text += f", about {found.false_ones:,.0f} of them by chance"
    text += "."
    if n_uncounted:
        text += f" That leaves out {counted(n_uncounted, 'area')} with no {observation}."
    if found.n_structural:
        zeros = counted(found.n_structural, "area")
        text += f" Left out, since a zero there is probably structural: {zeros}."
    if found.level is not None:
        text += (
            f" All areas together stand at {compared(found.level)}, and "
            f"{len(found.above_level):,} very probably exceed that."
        )
    if n_high and found.n_tied > 1:
        text += (
            f" The highest estimate, {compared(found.top_ratio)}, is shared by "
            f"{found.n_tied:,} areas."
        )
    elif n_high:
        top = found.areas[0]
        text += (
            f" The highest estimate is for {area_names(data)[top]}, at "
            f"{compared(found.top_ratio)}; the probability that it is the highest is "
            f"{_chance(found.p_top)}."
        )
        if improbable_counts(fit)[top, t, ..., j].any():
            text += (
                f" But the rest of the data make its {observation} very improbable: "
                "check that first."
            )
    claimed = np.union1d(found.areas, [] if found.level is None else found.above_level)
    return Finding("high risk", _about(fit, j, text), len(claimed), found.n_counted)


def _chance(p: float) -> str:
    return "over 0.99" if p > 0.99 else "under 0.01" if p < 0.01 else f"{p:.2f}"


def _unrecorded(fit: Result) -> list[Finding]:
    if not misses_cases(fit):
        return []
    table = tables.table(Pooled(Unrecorded(fit), ("outcome",), among=fit.data.in_likelihood))
    texts = (
        f"where there are counts, about {row['median']:,.0f} more cases went unrecorded (95% "
        f"interval {row['lower']:,.0f} to {row['upper']:,.0f}). That rests on the prior for the "
        "level of reporting, which the counts cannot check."
        for row in table.to_dict("records")
    )
    return [Finding("unrecorded", _about(fit, j, text), tested=0) for j, text in enumerate(texts)]


def _trends(fit: Result) -> list[Finding]:
    is_straight = not any(f"sigma_{x}" in posterior_of(fit) for x in trends.terms_in_time(fit))
    has_seasons, found = seasons.periods_per_year(fit) > 1, []
    for change in trends.changes(fit):
        if not change.late:
            why = f"no season has {observation_name(fit.data)}s in two years"
        elif is_straight and has_seasons and not seasons.are_modelled(fit):
            why = "the model has no seasons"
        else:
            found.append(_trend(fit, change, has_seasons))
            continue
        text = f"{why}, so a trend cannot be told from the seasons."
        found.append(Finding("trend", _about(fit, change.outcome, text), tested=0))
    return found


def _trend(fit: Result, change: trends.OutcomeChange, has_seasons: bool) -> Finding:
    """The overall change, and then that of the typical area if it is another matter."""
    first, last = span_of(fit.data, change.early), span_of(fit.data, change.late)
    span = f" from {first} to {last}" if len(change.late) == 1 else f" between {first} and {last}"
    if has_seasons:
        span += ", like seasons"
    overall, sentences, quoted = change.overall, [], {}
    observations, is_additive = f"{observation_name(fit.data)}s", likelihood(fit).is_additive
    if overall and change.quantity:
        subject = f"the overall {risk_name(fit.data)}"
        if misses_cases(fit):
            subject += " of true cases"
        where = f"where both times have {observations}" if change.is_partial else ""
        if remarks := joined(change.quantity.qualifier, where, by=" and "):
            subject += f", {remarks},"
        verb, interval = _change(overall, is_additive)
        sentences.append(f"{subject} {verb}{span} {interval}.")
        quoted["overall"], span = overall, ""
    if typical := _typical(fit, change):
        places = ["in the typical area"] if len(fit.data.areas) > 1 else []
        if adjusted := listing(regressors(fit, change.outcome)):
            places.append(f"adjusted for {adjusted}")
        verb, interval = _change(typical, is_additive)
        text = ", ".join([*places, f"the {likelihood(fit).linear_in} {verb}{span} {interval}."])
        sentences.append(capitalised(text) if sentences else text)
        quoted["typical"] = typical
    if confounded := confounded_with_trend(fit):
        sentences.append(f"How much of any change is due to {listing(confounded)} cannot be told.")
    text = (
        joined(*sentences, change.caution, by=" ") or f"no area has {observations} at both times."
    )
    no_change = 0 if is_additive else 1
    claimed = sum(not x["lower"] <= no_change <= x["upper"] for x in quoted.values())
    return Finding("trend", _about(fit, change.outcome, text), claimed, len(quoted), quoted)


def _typical(fit: Result, change: trends.OutcomeChange) -> trends.Summary | None:
    """The typical area's change, if it is adjusted or unlike the overall one.

    Where each age has its own trend, it would be that of a typical age, however few its cases.
    """
    overall, typical = change.overall, change.typical
    if confounded_with_trend(fit):
        return None
    if typical is None or any(
        {"age", "time"} <= set(x.fewest) for x in terms_of(fit.model).values()
    ):
        return None
    if overall is None or regressors(fit, change.outcome):
        return typical
    is_alike = overall["lower"] <= typical["median"] <= overall["upper"]
    is_alike |= typical["lower"] <= overall["median"] <= typical["upper"]
    is_comparable = len(fit.data.areas) > 1 and likelihood(fit).linear_in != "odds"
    return typical if is_comparable and not is_alike else None


def _change(change: trends.Summary, is_additive: bool) -> tuple[str, str]:
    """The verb for a ratio or a difference, and its interval. A ratio is given as a percentage.

    There are enough decimals to keep the interval's ends apart from each other and from 0.
    """
    ends = np.array([change[name] for name in ("lower", "median", "upper")])
    (lower, median, upper), unit = (ends, "") if is_additive else (100 * (ends - 1), "%")
    nearest = min(abs(lower), abs(upper), upper - lower)
    if is_additive:
        nearest /= 10  # A second significant digit, since the unit may be large.
    most = 15 if is_additive else 3
    digits = next((n for n in range(most) if nearest >= 10.0**-n), most)
    # An end that still rounds to zero has no sign.
    low, high = (f"{x:+,.{digits}f}" if round(x, digits) else "0" for x in (lower, upper))
    interval = f"(95% interval {low}{unit} to {high}{unit})"
    if lower <= 0 <= upper:
        return "did not clearly change", interval
    return f"{'rose' if median > 0 else 'fell'} by {abs(median):,.{digits}f}{unit}", interval


def _correlations(fit: Result) -> list[Finding]:
    table, found = correlations.with_evidence(fit), []
    observation = observation_name(fit.data)
    silences = {
        "assumed": "the model assumes that the outcomes share the patterns of the {} term",
        "outweighed": f"the prior on M outweighs the {observation}s behind the {{}} correlations",
    }
    for column, reason in silences.items():
        for term in table.query(column)["term"].unique():
            text = f"No finding is drawn where {reason.format(term)}."
            found.append(Finding("correlation", text, tested=0))
    table = table.query("not assumed and not outweighed")
    table = table.assign(is_clear=(table["lower"] > 0) | (table["upper"] < 0))
    strongest = table.sort_values("mean", key=abs, ascending=False).head(_MOST_CORRELATIONS)
    has_seasons = seasons.periods_per_year(fit) > 1 and not seasons.are_modelled(fit)
    axes, sentences = terms.patterns(fit), []
    for row in strongest.sort_index().to_dict("records"):
        verb = "go together" if row["lower"] > 0 else "are opposed"
        verb = verb if row["is_clear"] else "may or may not be related"
        adjusted = adjusted_for(fit, "age" if axes.get(row["term"]) == ("age",) else row["term"])
        aside = ", seasons included" if has_seasons and axes.get(row["term"]) == ("time",) else ""
        if adjusted:
            aside += f", adjusted for {adjusted}"
        if beside := _beside(axes, row["term"]):
            aside += f", apart from the {in_series(beside)} term{'s' if beside[1:] else ''}"
        text = (
            f"{readable([row['pair']])[0]}: the {row['term']} patterns{aside}"
            f"{',' if aside else ''} {verb} "
            f"({'shrunk ' if row['shrunk'] else ''}correlation {row['mean']:.2f}, 95% interval "
            f"{row['lower']:.2f} to {row['upper']:.2f})."
        )
        sentences.append(Finding("correlation", text, row["is_clear"]))
    if rest := len(table) - len(strongest):
        text = f"Those are the {len(strongest)} strongest of {len(table):,} correlations."
        sentences.append(Finding("correlation", text, tested=rest))
    return sentences + found


def _beside(axes: dict[str, tuple[str, ...]], term: str) -> list[str]:
    """The names of the other terms that lie on the same axes as `term`."""
    by_name = {shown(name): own for name, own in axes.items()}
    return [name for name, own in by_name.items() if name != term and own == by_name.get(term)]


def _covariates(fit: Result) -> list[Finding]:
    if "beta" not in posterior_of(fit):
        return []
    table = summaries.table_of(elements(posterior_of(fit)["beta"]), 0.95)
    parts, target = np.array(coefficients.parts(fit)), likelihood(fit).linear_in
    names = table["parameter"].str[len("beta[") : -1] + [f" ({x})" if x else "" for x in parts]
    # A curve that falls and then rises may have no slope at all.
    is_line, up, down = parts != coefficients.STRAIGHT, table["lower"] > 0, table["upper"] < 0
    confounded = [name.casefold() for name in confounded_with_trend(fit)]
    is_line &= ~np.isin(coefficients.covariate_names(fit), confounded)
    groups = {
        f"Associated with higher {target}": is_line & up,
        f"Associated with lower {target}": is_line & down,
        "No clear association": is_line & ~up & ~down,
    }
    found = [
        Finding(
            "covariate",
            f"{verdict}, given the rest of the model: {'; '.join(names[chosen])}.",
            int((chosen & (up | down)).sum()),
            int(chosen.sum()),
        )
        for verdict, chosen in groups.items()
        if chosen.any()
    ]
    own = [x for x in terms.with_design_matrix(fit).values() if x.key]
    for text, columns in (
        ("No one slope describes {}", [x.key for x in own if x.linear]),
        ("The effect of {} is spread over lags", [x.key for x in own if x.surface]),
    ):
        if columns:
            text = f"{text.format(listing(columns))}: see the curve under “Further terms”."
            found.append(Finding("covariate", text, tested=0))
    return found


def expected_counts_note(data: Grid, usual: str) -> str:
    """Say how the expected counts follow from any population. `usual` names the reference."""
    if data.ages and not data.has_area:
        return ""
    if data.has_values:
        text = "An area’s estimate over all ages weights the age groups alike in every area."
        return text if data.ages else ""
    if data.ages:
        return (
            f"Here, an area’s estimate over all ages is its cases divided by "
            f"{usual if data.rates else 'those expected'}, so it is standardised for age. "
            "Where only some age groups have counts, it is of those alone."
        )
    if data.population is None or data.has_trials:
        return ""
    if data.rates and data.standardised:
        return (
            "Rates are indirectly standardised: an area's cases over those expected of its "
            f"population, times {usual}."
        )
    used = data.in_likelihood & (data.population > 0)
    expected, people = (np.sum(x, (0, 1), where=used) for x in (data.expected, data.population))
    rates = expected / np.maximum(people, np.finfo(float).tiny)
    if not np.allclose(data.expected[used], (data.population * rates)[used], rtol=1e-6):
        return (
            "Expected counts are the table's own if it gave them, and otherwise the population "
            "times the rate of each stratum, or the reference rate."
        )
    # Expected counts from elsewhere may also be in proportion, but add up to another total.
    counts = merged_by_age(data)
    least, most = (np.sum(x, (0, 1), where=used) for x in (counts.lower, counts.upper))
    is_own = np.all((least * (1 - 1e-6) <= expected) & (expected <= most * (1 + 1e-6)))
    per = per_people(rates)
    names = [f"{outcome}: " if data.has_outcome else "" for outcome in data.outcomes]
    each = (f"{name}{rate * per:,.4g}" for name, rate in zip(names, rates, strict=True))
    return (
        "Expected counts are the population times "
        f"{'the rate over all areas and periods' if is_own else 'one rate'} "
        f"({listing(each)} per {per:,})."
    )
