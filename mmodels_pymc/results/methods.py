"""A fit's methods paragraph. Each term, family and prior supplies its own words and sources."""

from dataclasses import replace

import numpy as np

from mmodels_pymc.citations import Source, cite, cited_in, citing_once
from mmodels_pymc.data.axes import coords_of, other_axes
from mmodels_pymc.data.grid import Grid, disclaimer_of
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
from mmodels_pymc.model.priors.regression import SLOPE_DEPARTURE
from mmodels_pymc.model.resolve import needing_map, setting_of
from mmodels_pymc.results.coefficients import own_slopes
from mmodels_pymc.results.families import likelihood


def methods(fit: Result) -> str:
    """The paragraph, a blank line, "References", and a line for each."""
    text, references = paragraph(fit)
    return "\n".join([text, "", "References", *references])


def paragraph(fit: Result) -> tuple[str, list[str]]:
    """The paragraph on one line, and the references that it cites."""
    neighbours = [_neighbours(fit.data)] if needing_map(fit.model) else []
    text = " ".join([*_counts(fit.data), *neighbours, *_model(fit), *_inference(fit)])
    return citing_once(text), [source.reference for source in cited_in(text)]


def _counts(data: Grid) -> list[str]:
    used = data.in_likelihood
    seen = {
        axis: [x for x, kept in zip(labels, used.any(other_axes(data, axis)), strict=True) if kept]
        for axis, labels in coords_of(data).items()
    }
    is_simulated = bool(disclaimer_of(data))
    text = f"We analysed {counted(int(used.sum()), 'simulated ' * is_simulated + 'count')}"
    if data.has_outcome:
        text += f" of {in_series(seen['outcome'])}"
    extent = [counted(len(seen["area"]), "area")] * data.has_area
    if data.ages:
        extent.append(counted(len(seen["age"]), "age group"))
    if data.has_time:
        ends = dict.fromkeys(map(str, (seen["time"][0], seen["time"][-1])))
        extent.append(f"{counted(len(seen['time']), 'period')} ({' to '.join(ends)})")
    if extent:
        text += f" in {in_series(extent)}"
    suppressed = int((data.lower < data.upper)[used].sum())
    cases = counted(int(data.lower[used].sum()), "case")
    sentences = [f"{text}, with {'at least ' * bool(suppressed)}{cases} in all."]
    if suppressed:
        sentences.append(
            f"For {counted(suppressed, 'suppressed count')}, the likelihood was the probability of "
            "the range in which the count lay."
        )
    if missing := int((np.isnan(data.lower) & data.has_row).sum()):
        sentences.append(f"The likelihood left out {counted(missing, 'row')} with no count.")
    return sentences


def _neighbours(data: Grid) -> str:
    graph = data.neighbours
    pairs = counted(len(graph.pairs), "weighted " * (graph.weights is not None) + "pair")
    pieces = f", in {graph.n_pieces} unconnected pieces" * (graph.n_pieces > 1)
    return f"The map had {pairs} of neighbours{pieces}."


def _risk(data: Grid) -> str:
    if data.has_trials:
        return "a proportion of the trials"
    if data.rates:
        return f"{'an indirectly standardised' if data.standardised else 'a'} rate per person"
    return "relative to the expected count"


def _model(fit: Result) -> list[str]:
    model, terms = fit.model, fit.model._components()
    setting = replace(setting_of(model, fit.data), notes=list(fit.notes))
    covariates, lag = model.covariates, model.spatial_lag
    summands = [model.intercept._in_words(len(fit.data.outcomes))]
    summands += ["a linear regression"] * bool(covariates.names or lag)
    summands += [counted(len(terms), "further term")] * bool(terms)
    return [
        *likelihood(fit).in_words(),
        f"The risk was {_risk(fit.data)}.",
        f"The predictor, {likelihood(fit).predictor_name}, consisted of {in_series(summands)}.",
        *covariates._in_words("The regression", lag, covariates._prior_of),
        *_own_slopes(fit),
        *(sentence for name, term in terms.items() for sentence in term._in_words(name, setting)),
    ]


def _own_slopes(fit: Result) -> list[str]:
    if not (names := list(own_slopes(fit))):
        return []
    return [
        f"Each outcome had its own slope in {in_series(names)}, and the coefficient was their "
        "mean. Each orthonormal contrast between the slopes, per standard deviation of the "
        f"covariate, had {SLOPE_DEPARTURE._in_words()}."
    ]


def _inference(fit: Result) -> list[str]:
    """The software, how it found the posterior, and whether that can be trusted."""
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
    """The method, sentences on how it went, and its criteria."""
    found, (chains, draws) = fit.diagnostics, stored_draws(fit).shape[:2]
    thin = found.transitions // (chains * draws)
    return [
        f"the No-U-Turn sampler{cite(Source.HOFFMAN_2014)} of nutpie {fit.versions['nutpie']}",
        f"After warm-up we kept {draws:,} draws from {'each of ' * (chains > 1)}"
        f"{counted(chains, 'chain')}{f', thinned to one in {thin}' * (thin > 1)}.",
        f"Over the parameters, the terms and the risks, the largest rank-normalised R-hat"
        f"{cite(Source.VEHTARI_2021)} was {found.max_r_hat:.3f}, and the least bulk and tail "
        f"effective sample sizes were {int(found.min_ess_bulk):,} and {int(found.min_ess_tail):,}; "
        f"{found.divergences:,} of {found.transitions:,} transitions diverged.",
        f"R-hat at most {MAX_R_HAT}, effective sample sizes of at least {MIN_ESS}, and at most one "
        f"divergence in {DRAWS_PER_DIVERGENCE:,}",
    ]


def _laplace(fit: Result, found: LaplaceDiagnostics) -> list[str]:
    """As `_nuts`."""
    chains, draws = stored_draws(fit).shape[:2]
    weighted = (
        f"The hyperparameters were integrated by importance sampling at {found.points:,} points, "
        f"worth {found.effective_points:,.0f} of equal weight, with a Pareto k of "
        f"{found.pareto_k:.2f}."
    )
    return [
        f"a nested Laplace approximation{cite(Source.RUE_2009)} and a variational correction"
        f"{cite(Source.VAN_NIEKERK_2023)}",
        *[weighted] * (found.points > 1),
        f"We made {chains * draws:,} draws from the approximation, in which skewness mattered to "
        f"the standard deviation of a risk by about {found.correction:.0%} at most.",
        f"a mode found, a Pareto k of at most {MOST_K}, at least {LEAST_POINTS} effective points, "
        f"and errors in a risk's moments of at most {MOST_ERROR:.0%} of its standard deviation "
        f"from skewness and {MOST_NOISE:.0%} from chance",
    ]
