"""A fit's main findings, in plain words."""

import numpy as np

from mmodels_pymc.errors import listing
from mmodels_pymc.plots.style import HIGH_RISK, per_people
from mmodels_pymc.results import summaries
from mmodels_pymc.results.result import Result


def latest_period(fit: Result) -> int:
    """The position of the last period that has counts."""
    return int(np.flatnonzero(fit.data.in_likelihood.any(axis=(0, 2)))[-1])


def offset(fit: Result) -> str:
    """How the expected counts relate to a population, if the data have one."""
    data = fit.data
    if data.population is None:
        return ""
    used = data.in_likelihood & (data.population > 0)
    cases, people = (
        np.sum(x, axis=(0, 1), where=used) for x in ((data.lower + data.upper) / 2, data.population)
    )
    rates = cases / np.maximum(people, np.finfo(float).tiny)
    if not np.allclose(data.expected, data.population * rates, rtol=1e-6, equal_nan=True):
        return (
            "Expected counts are the table's own if it gave them, and otherwise the population "
            "times the rate of each stratum, or the reference rate."
        )
    per = per_people(rates)
    each = (f"{_subject(fit, j)}{rate * per:,.4g}" for j, rate in enumerate(rates))
    return (
        "Expected counts are the population times the rate over all areas and periods "
        f"({listing(each)} per {per:,})."
    )


def findings(fit: Result) -> list[str]:
    """The high-risk areas, the trends, the correlations and the covariates, a sentence each."""
    return [*_high_risk(fit), *_trends(fit), *_correlations(fit), *_covariates(fit)]


def _subject(fit: Result, j: int) -> str:
    return f"{fit.data.outcomes[j]}: " if fit.data.has_outcome else ""


def _high_risk(fit: Result) -> list[str]:
    data, t, risks = fit.data, latest_period(fit), summaries.exponentiated(fit, "log_risk")
    when = f" in {data.periods[t]}" if len(data.periods) > 1 else ""
    usual, sentences = "the overall rate" if data.rates else "the expected risk", []
    for j, reference in enumerate(data.reference):
        high, ratio = risks["p_exceed"][:, t, j] > HIGH_RISK, risks["mean"][:, t, j] / reference
        sentence = (
            f"{_subject(fit, j)}{high.sum():,} of {len(high):,} areas very probably exceed "
            f"{usual}{when}."
        )
        if high.any():
            top = int(np.argmax(np.where(high, ratio, 0)))
            sentence += f" The highest is {data.areas[top]}, at {ratio[top]:.2f} times {usual}."
        sentences.append(sentence)
    return sentences


def _trends(fit: Result) -> list[str]:
    if "temporal" not in fit._posterior:
        return []
    data, t, trend = fit.data, latest_period(fit), fit._posterior["temporal"].to_numpy()
    change = summaries.moments(
        summaries.draws_last(100 * np.expm1(trend[:, :, t] - trend[:, :, 0])), 0.95
    )
    sentences = []
    for j, (mean, _, lower, upper) in enumerate(zip(*change.values(), strict=True)):
        verb = (
            f"rose by {mean:.0f}%"
            if lower > 0
            else f"fell by {-mean:.0f}%"
            if upper < 0
            else "did not clearly change"
        )
        sentences.append(
            f"{_subject(fit, j)}the common trend {verb} from {data.periods[0]} to "
            f"{data.periods[t]} (95% interval {lower:+.0f}% to {upper:+.0f}%)."
        )
    return sentences


def _correlations(fit: Result) -> list[str]:
    table, sentences = summaries.correlations(fit, 0.95), []
    for name, mean, _, lower, upper in table.loc[
        table["mean"].abs().nlargest(6).index.sort_values()
    ].itertuples(index=False):
        kind, pair = name[:-1].split("_correlation[", 1)
        verb = (
            "go together"
            if lower > 0
            else "are opposed"
            if upper < 0
            else "are not clearly related"
        )
        sentences.append(
            f"{pair}: the {kind} patterns {verb} (correlation {mean:.2f}, 95% interval "
            f"{lower:.2f} to {upper:.2f})."
        )
    return sentences


def _covariates(fit: Result) -> list[str]:
    if "beta" not in fit._posterior:
        return []
    table = summaries.table_of(summaries.elements(fit._posterior["beta"]), 0.95)
    names, up, down = (
        table["parameter"].str[len("beta[") : -1],
        table["lower"] > 0,
        table["upper"] < 0,
    )
    groups = {
        "Associated with higher risk": up,
        "Associated with lower risk": down,
        "No clear association": ~up & ~down,
    }
    return [
        f"{verdict}: {'; '.join(names[chosen])}."
        for verdict, chosen in groups.items()
        if chosen.any()
    ]
