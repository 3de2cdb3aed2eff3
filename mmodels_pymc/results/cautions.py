"""Reasons to doubt a fit that are not its sampler's, and the tables that each concerns.

Each search takes the fit, and returns the text of its caution, or "" if it finds nothing.
"""

import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import combinations
from pathlib import Path

import numpy as np

from mmodels_pymc.data.axes import area_names, cell_name, other_axes
from mmodels_pymc.data.calendar import are_rolling
from mmodels_pymc.data.observations import n_observations, observation_name
from mmodels_pymc.errors import counted, listing
from mmodels_pymc.inference.result import Result, cached, posterior_of
from mmodels_pymc.model.specification import columns_with_own_slopes, terms_of
from mmodels_pymc.model.terms.names import Name, shown
from mmodels_pymc.results import coefficients, correlations, predictive, summaries, terms
from mmodels_pymc.results.comparison import unreliable_score
from mmodels_pymc.results.confounding import confounded_with_trend
from mmodels_pymc.results.estimates import margins
from mmodels_pymc.results.estimates.tables import cell_risks
from mmodels_pymc.results.families import likelihood
from mmodels_pymc.results.replicates import by_observation
from mmodels_pymc.results.surprises import improbable_counts, tail_bounds
from mmodels_pymc.results.terms import lacks, varied_axes

_MOST_NAMED = 5
_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def concerning(fit: Result, table: str | None = None) -> dict[str, str]:
    """A fit's cautions by their cause: all, or those of one table, named as its method is."""
    name = term.name if (term := terms_of(fit.model).get(table or "")) else table
    stem = name.stem if isinstance(name, Name) else name  # "smooth" stands for smooth[income].
    causes = (cause for cause, (_, tables) in _CAUSES.items() if stem is None or stem in tables)
    return {cause: text for cause in causes if (text := _search(fit, cause))}


def cautions(fit: Result, table: str | None = None) -> list[str]:
    """List the texts of all a fit's cautions, or of those that concern one table."""
    return list(concerning(fit, table).values())


def _search(fit: Result, cause: str) -> str:
    """The text of the caution for one cause, or "". A search may read all the draws, once."""
    return cached(fit, (_search, cause), lambda: _CAUSES[cause][0](fit))


def by_cause(fit: Result) -> dict[str, str]:
    """Return the package's version, and each caution's text or "" by its cause, for fit.json."""
    found = {cause: _search(fit, cause) for cause in _CAUSES}
    # Programs may read "raised_groups", a cause that version 0.2.0 had and that cannot arise now.
    return {"version": version("mmodels_pymc"), "raised_groups": ""} | found


def remember(fit: Result, found: dict[str, object]) -> None:
    """Cache on a loaded fit the cautions that were saved with it, if by this same version."""
    if found.get("version") == version("mmodels_pymc") and _CAUSES.keys() <= found.keys():
        for cause in _CAUSES:
            if isinstance(found[cause], str):
                cached(fit, (_search, cause), partial(str, found[cause]))


def warn(fit: Result, table: str) -> None:
    """Issue the cautions that concern a table as warnings."""
    tell(*cautions(fit, table))


def tell(*texts: str) -> None:
    """Issue each text that is not empty as a warning, from the user's own line."""
    for text in filter(None, texts):
        warnings.warn(text, UserWarning, skip_file_prefixes=(_PACKAGE,), stacklevel=2)


def _improbable(fit: Result) -> str:
    """A caution that names the counts that are very improbable given all the others."""
    fit = by_observation(fit)
    bounds = tail_bounds(fit)
    cells = [tuple(cell) for cell in np.argwhere(improbable_counts(fit)).tolist()]
    if not cells:
        return ""
    named = [
        f"{_observation(fit, cell)} for {_cell_name(fit, cell)}"
        for cell in sorted(cells, key=bounds.__getitem__)[:_MOST_NAMED]
    ]
    if len(cells) > _MOST_NAMED:
        named.append(f"and {len(cells) - _MOST_NAMED:,} more")
    return (
        f"The rest of the data make {counted(len(cells), observation_name(fit.data))} very "
        "improbable: "
        f"{'; '.join(named)}. Look for a slip in the table, a change in recording, or an outbreak "
        "that the model does not allow for."
    )


def _observation(fit: Result, cell: tuple[int, ...]) -> str:
    """Write a cell's count or value, or the two bounds of a censored count."""
    lower, upper = fit.data.lower[cell], fit.data.upper[cell]
    if fit.data.has_values:
        return f"{lower:.6g}"
    return f"{lower:,.0f} to {upper:,.0f}" if lower < upper else f"{lower:,.0f}"


def _cell_name(fit: Result, cell: tuple[int, ...]) -> str:
    """Name a cell by its labels, with its area's name in place of a code."""
    return cell_name(replace(fit.data, areas=area_names(fit.data)), cell)


def _misfit(fit: Result) -> str:
    """A caution that names the failed posterior predictive checks of the cells, with a remedy."""
    data, flagged = fit.data, [check for check in predictive.checks(fit) if check.flagged]
    if not flagged:
        return ""
    flagged.sort(key=lambda check: data.outcomes[check.outcome])
    names = (
        f"{x.check} of {data.outcomes[x.outcome]}" if data.has_outcome else x.check for x in flagged
    )
    return (
        f"The model does not reproduce the {listing(names)} in the {observation_name(data)}s. "
        f"{_worst_cell(fit, [check.outcome for check in flagged])}{_remedy(fit)}"
    )


def _remedy(fit: Result) -> str:
    """A sentence that suggests the interactions that the model lacks, and any wider family."""
    wording = {
        ("area", "time"): "an interaction",
        ("area", "age"): "an interaction between area and age",
        ("time", "age"): "an interaction between time and age",
    }
    pairs = combinations(varied_axes(fit.data), 2)
    options = [*(wording[pair] for pair in pairs if lacks(fit, pair)), *likelihood(fit).wider]
    return "Check the data" + "".join(f", or try {option}" for option in options) + "."


def _worst_cell(fit: Result, outcomes: list[int]) -> str:
    """A sentence that names the cell with the largest Pearson residual in some outcomes, or ""."""
    data = fit.data
    sizes = np.nan_to_num(abs(predictive.pearson_residuals(fit)))
    sizes *= np.isin(range(len(data.outcomes)), outcomes)
    if not sizes.any():
        return ""
    cell = tuple(map(int, np.unravel_index(np.argmax(sizes), sizes.shape)))
    fitted = format(predictive.fitted_counts(fit)[cell], ".6g" if data.has_values else ",.1f")
    return (
        f"The largest residual is for {_cell_name(fit, cell)}, with {_observation(fit, cell)} "
        f"observed and {fitted} fitted. "
    )


def _clustered_residuals(fit: Result) -> str:
    """A caution if Moran's test of some map's residuals is significant at 1%, by Bonferroni."""
    # Where small counts are suppressed, those that remain in small areas all lie above the fit.
    whole = ~(fit.data.lower < fit.data.upper).any(axis=0).ravel()
    p_values = predictive.residual_autocorrelation(fit)["moran_p"][whole].dropna()
    if not (p_values * len(p_values) < 0.01).any():
        return ""
    return "Neighbouring areas have similar residuals, so some spatial pattern is left unexplained."


def long_tailed_risks(fit: Result) -> str:
    """A caution if the posterior mean of some cell's risk is over twice its median."""
    if likelihood(fit).is_additive:  # A mean and a median near 0 may have any ratio.
        return ""
    data, risks, seen = fit.data, cell_risks(fit), observation_name(fit.data)
    long = summaries.long_tailed(risks["mean"], risks["median"], data.reference)
    if not long.any():
        return ""
    ratios = np.where(long, risks["mean"] / risks["median"], 0)
    worst = tuple(map(int, np.unravel_index(ratios.argmax(), ratios.shape)))
    which = "" if (long & data.in_likelihood).any() else f" with no {seen}"
    risk, both = "risk", "risks and their predicted counts"
    if data.has_values:
        risk, both = "value", "values"
    return (
        f"In {counted(int(long.sum()), 'cell')}{which}, the {risk} has so long a tail that its "
        f"mean is over twice its median: {ratios[worst]:,.1f} times for {_cell_name(fit, worst)}. "
        f"For these {both}, read the median and the interval." + _priors_to_narrow(fit)
    )


def _priors_to_narrow(fit: Result) -> str:
    """Advice on the terms whose σ has the vague prior, which few counts leave with a long tail."""
    if not (names := [name for name, term in terms_of(fit.model).items() if term.has_vague_scale]):
        return ""
    return f" Or fit again with sigma=PC(1, 0.01) in each term whose σ is vague: {listing(names)}."


def _rolling_periods(fit: Result) -> str:
    """A caution if the periods overlap, so that their counts are not independent."""
    if not are_rolling(fit.data.periods):
        return ""
    return (
        "The periods overlap, so each case is counted in several, and the model takes them as "
        "independent. Its intervals are too narrow. Keep periods that do not overlap."
    )


def _zeros_by_area(fit: Result) -> str:
    """A caution on areas whose every count is a structural zero, which chance would not give."""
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
        "structural zero, in some outcome, and the model takes each for a separate chance. So it "
        "gives these areas the risk and the cases of an ordinary one. Leave them out, or mark them "
        "with a covariate of the zeros."
    )


def _long_tailed_ratios(fit: Result) -> str:
    """A caution if the posterior mean of some exp(β) is over twice its median."""
    if likelihood(fit).is_additive or not {"beta", "spatial_lag"} & set(posterior_of(fit)):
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
    """A caution on correlations between outcomes that reflect the prior more than the counts."""
    sentences, table = [], correlations.with_evidence(fit)
    for term, pairs in table.groupby("term"):
        if (weak := pairs[pairs["outweighed"]]).empty:
            continue
        units = counted(int(weak["units"].max()), weak["unit"].iloc[0])
        which = "" if len(weak) == len(pairs) else f" of {listing(f'[{p}]' for p in weak['pair'])}"
        sentences.append(
            f"The prior on M outweighs {units} with {observation_name(fit.data)}s, so the {term} "
            f"correlations{which} reflect it, and are drawn towards 0."
        )
    if len(fit.data.outcomes) > 2 and (table["outweighed"] & ~table["shrunk"]).any():
        sentences.append("Fit fewer outcomes at a time to estimate them, or use effects='shrunk'.")
    return " ".join(sentences)


def _in_both_regressions(fit: Result) -> str:
    """A caution on covariates of both the risk and a probability of zeros or of reporting."""
    own = fit.model.covariates.names
    return " ".join(
        f"The regressions of both the risk and the {each.name} probability have {listing(both)}. "
        "The counts may barely tell the two effects apart. The ratio and the marginal effect "
        f"leave out the one through the {each.name} probability, so they are not the whole effect "
        "on the risk."
        for each in terms.probabilities(fit)
        if (both := [name for name in each.covariates.names if terms.is_among(name, own)])
    )


def _confounded_trend(fit: Result) -> str:
    """A caution on columns whose effect is confounded with the trend in time."""
    if not (names := confounded_with_trend(fit)):
        return ""
    within = " within each age group" if fit.data.ages else ""
    seen, risks = ("values", "fitted values") if fit.data.has_values else ("counts", "risks")
    return (
        f"The effect of {listing(names)} cannot be told apart from the trend in time, since"
        f"{within} the column moves in step with the period. The priors, not the {seen}, share the "
        f"drift out between them. The {risks} and the bends in the curves stand, but draw no "
        "conclusion from the slope of that effect, of the temporal term, or of any age term."
    )


def _shared_slopes(fit: Result) -> str:
    """A caution if an earlier version gave all outcomes one slope, where each now has its own."""
    names = [x for x in columns_with_own_slopes(fit.model) if x not in coefficients.own_slopes(fit)]
    if not names or len(fit.data.outcomes) == 1:
        return ""
    return (
        f"An earlier version made this fit, and gave all outcomes one slope in {listing(names)}. "
        "If their slopes differ, these effects mislead. Fit the model again."
    )


def _spatial_lag(fit: Result) -> str:
    """A caution if a spatial lag makes the likelihood a pseudo-likelihood."""
    if not fit.criteria.pseudo_likelihood:
        return ""
    return (
        "The spatial lag is made from the counts, so this is a pseudo-likelihood. The interval of "
        "spatial_lag is too narrow: it often excludes 0 where there is no spatial dependence."
    )


def _restricted(fit: Result) -> str:
    """A caution on restricted coefficients, or "" if the model has none or has no terms."""
    if not fit.model.covariates.restricted or not (names := terms_of(fit.model)):
        return ""
    return (
        f"The restricted coefficients are not adjusted for the terms ({listing(map(shown, names))}"
        "): they give the covariates all that either could explain. Their intervals can be much "
        "too narrow, and often exclude 0 where a covariate has no effect. Test an effect by beta."
    )


def _unreliable_score(fit: Result) -> str:
    """A caution if too many counts have a bad Pareto k for the log score to be trusted."""
    return unreliable_score(
        fit.criteria.bad_k, n_observations(fit.data), observation_name(fit.data)
    )


_CELLS = ("risks", "estimate", "predictions", "interaction")
_TIME = "temporal", "age", "smooth", "varying", "group"
_BY_CELL = ("risks", "predictions", "forecast")
_EFFECTS = ("rate_ratios", "marginal_effects")
_SHARED = ("summary", "correlations", *_EFFECTS)
# By its name in fit.json: the search for each caution, and the tables that the caution concerns.
_CAUSES: dict[str, tuple[Callable[[Result], str], tuple[str, ...]]] = {
    "improbable": (_improbable, (*_CELLS, "spatial", "forecast")),
    "misfit": (_misfit, ("risks", "estimate", "predictions", "forecast", *_EFFECTS)),
    "clustered_residuals": (_clustered_residuals, _EFFECTS),
    "long_tailed_risks": (long_tailed_risks, (*_CELLS, "temporal")),
    "rolling_periods": (
        _rolling_periods,
        (*_CELLS, "forecast", "spatial", "temporal", "summary", *_EFFECTS),
    ),
    "zeros_by_area": (_zeros_by_area, (*_CELLS, "forecast")),
    **{
        "_by_".join(pair): (partial(margins.caution, pair), (*_BY_CELL, " × ".join(pair)))
        for pair in margins.PAIRS
    },
    "shared_coefficients": (partial(margins.caution, margins.COVARIATES), _SHARED),
    "single_lags": (partial(margins.caution, margins.LAGS), ("lagged",)),
    "long_tailed_ratios": (_long_tailed_ratios, _EFFECTS),
    "outweighed_correlations": (_outweighed_correlations, ("summary", "correlations")),
    "in_both_regressions": (_in_both_regressions, ("summary", *_EFFECTS)),
    "confounded_trend": (_confounded_trend, (*_TIME, *_EFFECTS)),
    "shared_slopes": (_shared_slopes, ("smooth", "varying")),
    "spatial_lag": (_spatial_lag, ("summary", *_EFFECTS)),
    "restricted": (_restricted, ("summary", "rate_ratios")),
    "unreliable_score": (_unreliable_score, ("criteria",)),
}
