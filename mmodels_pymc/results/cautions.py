"""Reasons to doubt a fit that are not its sampler's, and the tables that each concerns."""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from mmodels_pymc.data.axes import area_names, cell_name, coords_of, other_axes
from mmodels_pymc.data.calendar import are_rolling
from mmodels_pymc.errors import counted, listing
from mmodels_pymc.inference.result import Result, cached, posterior_of
from mmodels_pymc.results import coefficients, correlations, predictive, summaries, terms
from mmodels_pymc.results.comparison import unreliable_score
from mmodels_pymc.results.confounding import confounded_with_trend
from mmodels_pymc.results.estimates import margins
from mmodels_pymc.results.estimates.cell_risks import cell_risks
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.surprises import improbable_counts, tail_bounds

_MOST_NAMED = 5
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def cautions(fit: Result, table: str | None = None) -> list[str]:
    """All of a fit's cautions, or those that concern one table, named as its method is."""
    stem = table and table.partition("[")[0]  # "smooth" stands for smooth[income] and its like.
    chosen = (find for find, tables in _CONCERNS.items() if stem is None or stem in tables)
    return [text for find in chosen if (text := _searched(fit, find))]


def _searched(fit: Result, find: Callable[[Result], str]) -> str:
    return cached(fit, find, lambda: find(fit))


def by_cause(fit: Result) -> dict[str, str]:
    """What each search for a caution found, for fit.json. A search reads all the draws."""
    found = {_name(x): _searched(fit, x) for x in _CONCERNS}
    # Programs may read "raised_groups", a cause that version 0.2.0 had and that cannot arise now.
    return {"version": version("mmodels_pymc"), "raised_groups": ""} | found


def remember(fit: Result, found: dict[str, object]) -> None:
    """Spare a loaded fit the searches that this version has made already."""
    if found.get("version") == version("mmodels_pymc") and {*map(_name, _CONCERNS)} <= {*found}:
        fit._memo.update(
            {x: text for x in _CONCERNS if isinstance(text := found.get(_name(x)), str)}
        )


def _name(find: Callable[[Result], str]) -> str:
    return find.__name__.lstrip("_")


def warn(fit: Result, table: str) -> None:
    """Issue the cautions that concern a table."""
    tell(*cautions(fit, table))


def tell(*texts: str) -> None:
    """Issue each text that is not empty as a warning, from the user's own line."""
    for text in filter(None, texts):
        warnings.warn(text, UserWarning, skip_file_prefixes=(_PACKAGE,), stacklevel=2)


def _improbable(fit: Result) -> str:
    data, bounds = fit.data, tail_bounds(fit)
    cells = [tuple(cell) for cell in np.argwhere(improbable_counts(fit)).tolist()]
    if not cells:
        return ""
    named = [
        f"{_count(data.lower[cell], data.upper[cell])} for {_cell_name(fit, cell)}"
        for cell in sorted(cells, key=bounds.__getitem__)[:_MOST_NAMED]
    ]
    if len(cells) > _MOST_NAMED:
        named.append(f"and {len(cells) - _MOST_NAMED:,} more")
    return (
        f"The rest of the data make {counted(len(cells), 'count')} very improbable: "
        f"{'; '.join(named)}. Look for a slip in the table, a change in recording, or an outbreak "
        "that the model does not allow for."
    )


def _count(lower: float, upper: float) -> str:
    return f"{lower:,.0f}" + f" to {upper:,.0f}" * bool(lower < upper)


def _cell_name(fit: Result, cell: tuple[int, ...]) -> str:
    data = fit.data
    return cell_name(replace(data, areas=area_names(data)), cell)


def _misfit(fit: Result) -> str:
    flagged = predictive.checks(fit).query("flagged")
    if flagged.empty:
        return ""
    names = flagged["check"]
    if "outcome" in flagged:
        flagged = flagged.sort_values("outcome", kind="stable")
        names = flagged["check"] + " of " + flagged["outcome"].astype(str)
    outcomes = set(flagged.get("outcome", fit.data.outcomes))
    return (
        f"The model does not reproduce the {listing(names)} in the counts. "
        f"{_worst_cell(fit, outcomes)}{_remedy(fit)}"
    )


def _remedy(fit: Result) -> str:
    """Suggest only what the model lacks and the data allow."""
    data, options = fit.data, []
    varied = {
        axis
        for axis in coords_of(data)
        if data.in_likelihood.any(axis=other_axes(data, axis)).sum() > 1
    }
    crossed = [set(axes) for axes in terms.patterns(fit).values() if len(axes) > 1]
    if {"area", "time"} <= varied and {"area", "time"} not in crossed:
        options.append("an interaction")
    for axis in ("area", "time"):
        if {axis, "age"} <= varied and {axis, "age"} not in crossed:
            options.append(f"an interaction between {axis} and age")
    options += likelihood(fit).wider
    return "Check the data" + "".join(f", or try {option}" for option in options) + "."


def _worst_cell(fit: Result, outcomes: set[object]) -> str:
    data = fit.data
    sizes = np.nan_to_num(abs(predictive.pearson_residuals(fit)))
    sizes *= [outcome in outcomes for outcome in data.outcomes]
    if not sizes.any():
        return ""
    cell = tuple(map(int, np.unravel_index(np.argmax(sizes), sizes.shape)))
    return (
        f"The largest residual is for {_cell_name(fit, cell)}, with {data.observed[cell]:,.0f} "
        f"observed and {predictive.fitted_counts(fit)[cell]:,.1f} fitted. "
    )


def _clustered_residuals(fit: Result) -> str:
    # Where small counts are suppressed, those that remain in small areas all lie above the fit.
    whole = ~(fit.data.lower < fit.data.upper).any(axis=0).ravel()
    p_values = predictive.residual_autocorrelation(fit)["moran_p"][whole].dropna()
    if not (p_values * len(p_values) < 0.01).any():
        return ""
    return "Neighbouring areas have similar residuals, so some spatial pattern is left unexplained."


def long_tailed_risks(fit: Result) -> str:
    """A caution if a few draws carry the mean of some risk."""
    data, risks = fit.data, cell_risks(fit)
    long = summaries.long_tailed(risks["mean"], risks["median"], data.reference)
    if not long.any():
        return ""
    ratios = np.where(long, risks["mean"] / risks["median"], 0)
    worst = tuple(map(int, np.unravel_index(ratios.argmax(), ratios.shape)))
    which = "" if (long & data.in_likelihood).any() else " with no count"
    return (
        f"In {counted(int(long.sum()), 'cell')}{which}, the risk has so long a tail that its mean "
        f"is over twice its median: {ratios[worst]:,.1f} times for {_cell_name(fit, worst)}. "
        "For these risks and their predicted counts, read the median and the interval."
        + _priors_to_narrow(fit)
    )


def _priors_to_narrow(fit: Result) -> str:
    """Advice on the terms whose σ has the vague prior, which few counts leave with a long tail."""
    components = fit.model._components().items()
    if not (names := [name for name, x in components if x._has_vague_scale(fit.model.effects)]):
        return ""
    return f" Or fit again with sigma=PC(1, 0.01) in each term whose σ is vague: {listing(names)}."


def _rolling_periods(fit: Result) -> str:
    if not are_rolling(fit.data.periods):
        return ""
    return (
        "The periods overlap, so each case is counted in several, and the model takes them as "
        "independent. Its intervals are too narrow. Keep periods that do not overlap."
    )


def _zeros_by_area(fit: Result) -> str:
    """Each count is a structural zero by its own chance, so no area should have only those."""
    data, chances = fit.data, predictive.structural_zeros(fit)
    if chances is None or any(each.covariates.names for each in terms.probabilities(fit)):
        return ""
    within = other_axes(data, "area", "outcome")
    sure, sizes = (np.sum(x, within) for x in (chances > 0.9, data.in_likelihood))
    by_chance = np.nanmean(chances, other_axes(data, "outcome")) ** sizes
    closed = np.flatnonzero(((sure == sizes) & (by_chance * sizes.size < 0.01)).any(axis=1))
    if not closed.size:
        return ""
    return (
        f"Every count of {listing((area_names(data)[i] for i in closed), _MOST_NAMED)} is a "
        "structural "
        "zero, in some outcome, and the model takes each for a separate chance. So it gives these "
        "areas the risk and the cases of an ordinary one. Leave them out, or mark them with a "
        "covariate of the zeros."
    )


def _area_by_time(fit: Result) -> str:
    return margins.caution(fit, ("area", "time"))


def _age_by_time(fit: Result) -> str:
    return margins.caution(fit, ("age", "time"))


def _area_by_age(fit: Result) -> str:
    return margins.caution(fit, ("area", "age"))


def _shared_coefficients(fit: Result) -> str:
    return margins.caution(fit, margins.COVARIATES)


def _long_tailed_ratios(fit: Result) -> str:
    if not {"beta", "spatial_lag"} & set(posterior_of(fit)):
        return ""
    table = coefficients.rate_ratios(fit, 0.95)
    long = summaries.long_tailed(table["mean"].to_numpy(), table["median"].to_numpy())
    if not long.any():
        return ""
    return (
        f"The {likelihood(fit).ratio_name} has a long tail for "
        f"{listing(table['parameter'][long])}. Read its median and interval, not its mean."
    )


def _outweighed_correlations(fit: Result) -> str:
    sentences, table = [], correlations.with_evidence(fit)
    for term, pairs in table.groupby("term"):
        if (weak := pairs[pairs["outweighed"]]).empty:
            continue
        units = counted(int(weak["units"].max()), weak["unit"].iloc[0])
        which = "" if len(weak) == len(pairs) else f" of {listing(f'[{p}]' for p in weak['pair'])}"
        sentences.append(
            f"The prior on M outweighs {units} with counts, so the {term} correlations{which} "
            "reflect it, and are drawn towards 0."
        )
    advice = " Fit fewer outcomes at a time to estimate them, or use effects='shrunk'."
    can_help = len(fit.data.outcomes) > 2 and (table["outweighed"] & ~table["shrunk"]).any()
    return " ".join(sentences) + advice * bool(can_help)


def _in_both_regressions(fit: Result) -> str:
    own = {name.casefold() for name in fit.model.covariates.names}
    return " ".join(
        f"The regressions of both the risk and the {each.name} probability have {listing(both)}. "
        "The counts may barely tell the two effects apart. The ratio and the marginal effect "
        f"leave out the one through the {each.name} probability, so they are not the whole effect "
        "on the risk."
        for each in terms.probabilities(fit)
        if (both := [name for name in each.covariates.names if name.casefold() in own])
    )


def _confounded_trend(fit: Result) -> str:
    if not (names := confounded_with_trend(fit)):
        return ""
    within = " within each age group" if fit.data.ages else ""
    return (
        f"The effect of {listing(names)} cannot be told apart from the trend in time, since"
        f"{within} the column moves in step with the period. The priors, not the counts, share the "
        "drift out between them. The risks and the bends in the curves stand, but draw no "
        "conclusion from the slope of that effect, of the temporal term, or of any age term."
    )


def _shared_slopes(fit: Result) -> str:
    names = [name for name in fit.model._own_slopes if name not in coefficients.own_slopes(fit)]
    if not names or len(fit.data.outcomes) == 1:
        return ""
    return (
        f"An earlier version made this fit, and gave all outcomes one slope in {listing(names)}. "
        "If their slopes differ, these effects mislead. Fit the model again."
    )


def _spatial_lag(fit: Result) -> str:
    if not fit.criteria.pseudo_likelihood:
        return ""
    return (
        "The spatial lag is made from the counts, so this is a pseudo-likelihood. The interval of "
        "spatial_lag is too narrow: it often excludes 0 where there is no spatial dependence."
    )


def _unreliable_score(fit: Result) -> str:
    return unreliable_score(fit.criteria.bad_k, int(fit.data.in_likelihood.sum()))


_CELLS = ("risks", "estimate", "predictions", "interaction")
_BY_CELL = ("risks", "predictions", "forecast")
_EFFECTS = ("rate_ratios", "marginal_effects")
_CONCERNS: dict[Callable[[Result], str], tuple[str, ...]] = {
    _improbable: (*_CELLS, "spatial", "forecast"),
    _misfit: ("risks", "estimate", "predictions", "forecast", *_EFFECTS),
    _clustered_residuals: _EFFECTS,
    long_tailed_risks: (*_CELLS, "temporal"),
    _rolling_periods: (*_CELLS, "forecast", "spatial", "temporal", "summary", *_EFFECTS),
    _zeros_by_area: (*_CELLS, "forecast"),
    _area_by_time: (*_BY_CELL, "area × time"),
    _age_by_time: (*_BY_CELL, "age × time"),
    _area_by_age: (*_BY_CELL, "area × age"),
    _shared_coefficients: ("summary", "correlations", *_EFFECTS),
    _long_tailed_ratios: _EFFECTS,
    _outweighed_correlations: ("summary", "correlations"),
    _in_both_regressions: ("summary", *_EFFECTS),
    _confounded_trend: ("temporal", "age", "smooth", "varying", "group", *_EFFECTS),
    _shared_slopes: ("smooth", "varying"),
    _spatial_lag: ("summary", *_EFFECTS),
    _unreliable_score: ("criteria",),
}
