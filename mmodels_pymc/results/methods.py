"""A fit's methods paragraph. Each term, family and prior supplies its own words and sources."""

from dataclasses import replace
from functools import partial

import numpy as np

from mmodels_pymc.citations import Source, cite, cited_in, citing_once
from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid, disclaimer_of
from mmodels_pymc.data.parts import merged, part_cells
from mmodels_pymc.errors import counted, in_series
from mmodels_pymc.inference.diagnostics import DRAWS_PER_DIVERGENCE, MAX_R_HAT, MIN_ESS
from mmodels_pymc.inference.laplace.diagnostics import (
    LEAST_POINTS,
    MOST_ERROR,
    MOST_K,
    MOST_NOISE,
    LaplaceDiagnostics,
)
from mmodels_pymc.inference.result import Result, stored_draws
from mmodels_pymc.model.priors.regression import prior_of, regression_in_words
from mmodels_pymc.model.priors.scalar import prior_in_words
from mmodels_pymc.model.resolve import needing_map, setting_of
from mmodels_pymc.model.specification import slope_departure, terms_of
from mmodels_pymc.results.coefficients import own_slopes
from mmodels_pymc.results.families import likelihood


def methods(fit: Result) -> str:
    """Return a fit's methods paragraph as text, followed by its list of references."""
    text, references = paragraph(fit)
    return "\n".join([text, "", "References", *references])


def paragraph(fit: Result) -> tuple[str, list[str]]:
    """Return a fit's methods paragraph on one line, and the references that it cites."""
    neighbours = [_neighbours(fit.data)] if needing_map(fit.model) else []
    text = " ".join([*_counts(fit.data), *neighbours, *_model(fit), *_inference(fit)])
    return citing_once(text), [source.reference for source in cited_in(text)]


def _counts(data: Grid) -> list[str]:
    """Return the sentences on how many counts, areas and periods were analysed."""
    used = data.in_likelihood
    seen = {
        axis: [x for x, kept in zip(labels, used.any(other_axes(data, axis)), strict=True) if kept]
        for axis, labels in coords_of(data).items()
    }
    noun = "value" if data.has_values else "count"
    unit = f"simulated {noun}" if disclaimer_of(data) else noun
    n_parts, data = int(part_cells(data).sum()), merged(data)
    n_cells, used = int(used.sum()), data.in_likelihood
    text = f"We analysed {counted(int(used.sum()), unit)}"
    if data.has_outcome:
        text += f" of {in_series(seen['outcome'])}"
    extent = [counted(len(seen["area"]), "area")] if data.has_area else []
    if data.ages:
        extent.append(counted(len(seen["age"]), "age group"))
    if data.has_time:
        ends = dict.fromkeys(map(str, (seen["time"][0], seen["time"][-1])))
        extent.append(f"{counted(len(seen['time']), 'period')} ({' to '.join(ends)})")
    if extent:
        text += f" in {in_series(extent)}"
    suppressed = int((data.lower < data.upper)[used].sum())
    cases = counted(int(data.lower[used].sum()), "case")
    if not data.has_values:
        text += f", with at least {cases} in all" if suppressed else f", with {cases} in all"
    sentences = [f"{text}."]
    if suppressed:
        sentences.append(
            f"For {counted(suppressed, 'suppressed count')}, the likelihood was the probability of "
            "the range in which the count lay."
        )
    if n_parts:
        sentences.append(
            f"For {counted(n_parts, 'cell')} the data were only "
            f"{counted(int(used.sum()) - n_cells + n_parts, 'sum')}, each of which was modelled "
            "with the sum of its cells' means."
        )
    if missing := int((np.isnan(data.lower) & data.has_row).sum()):
        sentences.append(f"The likelihood left out {counted(missing, 'row')} with no {noun}.")
    return sentences


def _neighbours(data: Grid) -> str:
    """Return the sentence on the map's pairs of neighbours and its pieces."""
    graph = data.neighbours
    pairs = counted(len(graph.pairs), "pair" if graph.weights is None else "weighted pair")
    pieces = f", in {graph.n_pieces} unconnected pieces" if graph.n_pieces > 1 else ""
    return f"The map had {pairs} of neighbours{pieces}."


def _risk(data: Grid) -> str:
    """Return the words that complete "The risk was"."""
    if data.has_trials:
        return "a proportion of the trials"
    if data.rates:
        return f"{'an indirectly standardised' if data.standardised else 'a'} rate per person"
    return "relative to the expected count"


def _model(fit: Result) -> list[str]:
    """Return the sentences on the likelihood, the regression and each term."""
    model, terms, family = fit.model, terms_of(fit.model), likelihood(fit)
    setting = replace(setting_of(model, fit.data), notes=list(fit.notes))
    covariates, lag = model.covariates, model.spatial_lag
    whose = " shared by the outcomes" if model.intercept.shared else " for each outcome"
    intercept = f"an intercept{whose}" if len(fit.data.outcomes) > 1 else "an intercept"
    summands = [f"{intercept} with {prior_in_words(model.intercept.prior)}"]
    if covariates.names or lag:
        summands.append("a linear regression")
    if terms:
        summands.append(counted(len(terms), "further term"))
    return [
        *family.in_words(),
        *([] if fit.data.has_values else [f"The risk was {_risk(fit.data)}."]),
        f"The predictor, {family.predictor_name}, consisted of {in_series(summands)}.",
        *regression_in_words(covariates, "The regression", lag, partial(prior_of, covariates)),
        *_own_slopes(fit),
        *(sentence for term in terms.values() for sentence in term.in_words(setting)),
    ]


def _own_slopes(fit: Result) -> list[str]:
    """Return the sentences on any covariates in which each outcome has its own slope."""
    if not (names := list(own_slopes(fit))):
        return []
    return [
        f"Each outcome had its own slope in {in_series(names)}, and the coefficient was their "
        "mean. Each orthonormal contrast between the slopes, per standard deviation of the "
        f"covariate, had {prior_in_words(slope_departure(fit.model))}."
    ]


def _inference(fit: Result) -> list[str]:
    """Return the sentences on the software, its method, and whether the fit converged."""
    found, versions = fit.diagnostics, fit.versions
    parts = _laplace(fit, found) if isinstance(found, LaplaceDiagnostics) else _nuts(fit)
    how, *account, limits = parts
    return [
        f"We fitted the model with mmodels_pymc {versions['mmodels_pymc']} and PyMC "
        f"{versions['pymc']}{cite(Source.ABRIL_PLA_2023)}, using {how} with seed {fit.seed}.",
        *account,
        f"The fit met the criteria for convergence ({limits})."
        if found.converged
        else f"The fit did NOT meet the criteria for convergence ({limits}), so its estimates "
        "should not be relied on.",
    ]


def _nuts(fit: Result) -> list[str]:
    """Return the name of NUTS, sentences on how the run went, and the criteria of convergence."""
    found, (chains, draws) = fit.diagnostics, stored_draws(fit).shape[:2]
    thin = found.transitions // (chains * draws)
    source = f"each of {counted(chains, 'chain')}" if chains > 1 else counted(chains, "chain")
    fitted = "values" if fit.data.has_values else "risks"
    thinning = f", thinned to one in {thin}" if thin > 1 else ""
    return [
        f"the No-U-Turn sampler{cite(Source.HOFFMAN_2014)} of nutpie {fit.versions['nutpie']}",
        f"After warm-up we kept {draws:,} draws from {source}{thinning}.",
        f"Over the parameters, the terms and the {fitted}, the largest rank-normalised R-hat"
        f"{cite(Source.VEHTARI_2021)} was {found.max_r_hat:.3f}, and the least bulk and tail "
        f"effective sample sizes were {found.min_ess_bulk:,.0f} and {found.min_ess_tail:,.0f}; "
        f"{found.divergences:,} of {found.transitions:,} transitions diverged.",
        f"R-hat at most {MAX_R_HAT}, effective sample sizes of at least {MIN_ESS}, and at most one "
        f"divergence in {DRAWS_PER_DIVERGENCE:,}",
    ]


def _laplace(fit: Result, found: LaplaceDiagnostics) -> list[str]:
    """Return the name of the Laplace fit, sentences on how it went, and its criteria."""
    chains, draws = stored_draws(fit).shape[:2]
    noun = "value" if fit.data.has_values else "risk"
    weighted = (
        f"The hyperparameters were integrated by importance sampling at {found.points:,} points, "
        f"worth {found.effective_points:,.0f} of equal weight, with a Pareto k of "
        f"{found.pareto_k:.2f}."
    )
    return [
        f"a nested Laplace approximation{cite(Source.RUE_2009)} and a variational correction"
        f"{cite(Source.VAN_NIEKERK_2023)}",
        *([weighted] if found.points > 1 else []),
        f"We made {chains * draws:,} draws from the approximation, in which skewness mattered to "
        f"the standard deviation of a {noun} by about {found.correction:.0%} at most.",
        f"a mode found, a Pareto k of at most {MOST_K}, at least {LEAST_POINTS} effective points, "
        f"and errors in a {noun}'s moments of at most {MOST_ERROR:.0%} of its standard "
        f"deviation from skewness and {MOST_NOISE:.0%} from chance",
    ]
