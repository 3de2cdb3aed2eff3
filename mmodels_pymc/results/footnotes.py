"""How to read the rows of a summary that do not mean what they seem to."""

from mmodels_pymc.data.observations import observation_name
from mmodels_pymc.errors import listing
from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.terms.component import UNITS
from mmodels_pymc.model.terms.names import shown
from mmodels_pymc.results import coefficients, correlations, summaries, terms


def footnotes(fit: Result) -> list[str]:
    """The sentences that go under the summary. Unlike cautions, they cast no doubt on the fit."""
    table, found = summaries.of_parameters(fit, 0.95), []
    for name, variable in summaries.mixing_names(fit).items():
        means = [f"{x.mean():.2f}" for _, x in summaries.mixing_columns(fit, name)]
        found.append(
            f"{name} is the mean of {len(means)} parameters, one for each column of Φ. Sorted in "
            f"each draw, they are {listing(means, 20)} ({variable}). A column belongs to no one "
            "outcome."
        )
    of_one_cell = table["parameter"].str.startswith("sigma_m[") & (len(fit.data.outcomes) == 1)
    if of_one_cell.any():
        found.append(
            "With one outcome M is a single number, so sigma_m reflects its prior and not the "
            f"{observation_name(fit.data)}s. The other sigma rows give the size of each term."
        )
    evidence = correlations.with_evidence(fit)
    for term in evidence.query("assumed")["term"].unique():
        found.append(
            f"The {term} correlations follow from the lower rank that the model assumes, and are "
            "no finding."
        )
    if (shrunk := evidence.query("shrunk")["term"].unique()).size:
        found.append(
            f"The correlations ({listing(shrunk)}) are shrunk: towards those of one pattern that "
            "the outcomes share, and that towards none. A pair that is unlike the rest may be "
            "more so than it seems."
        )
    found += [*linear_parts(fit), *of_family(fit)]
    long = summaries.long_tailed(table["mean"].to_numpy(), table["median"].to_numpy(), 0)
    if (names := table["parameter"][long & (table["lower"] > 0) & ~of_one_cell]).size:
        found.append(f"For {listing(names)}, a long tail carries the mean, so read the median.")
    return found


def linear_parts(fit: Result) -> list[str]:
    """A footnote for each coefficient that is only the linear part of a smooth or varying term."""
    found = []
    for name, term in terms.with_design_matrix(fit).items():
        if not term.linear:
            continue
        part = "the straight part of its curve"
        if term.linear.at is None:
            part = f"its mean over {UNITS[term.axes[0]]}s"
        if terms.is_among(term.linear.column, coefficients.own_slopes(fit)):
            part += ", averaged over the outcomes"
        found.append(
            f"The coefficient of {term.linear.column} is only {part}. For the whole effect, see "
            f"fit.effect({shown(name)!r})."
        )
    return found


def of_family(fit: Result) -> list[str]:
    """A footnote on what the risk means, for each probability of extra zeros or of reporting."""
    return [
        f"The risk is the mean over all counts, the extra zeros included: (1 − π)·exp(η), where π "
        f"is {each.meaning}. The intercept, the coefficients and the terms describe exp(η)."
        if each.is_identified
        else f"The counts cannot tell {each.meaning}: the level of {each.name} rests on its prior, "
        f"{each.prior} on the logit scale. So do the level of the true risks, their "
        "probabilities of exceedance, and the number of unrecorded cases."
        + (
            " How an area's excess divides between its risk and its reporting rests on priors too."
            if each.area_sigma
            else ""
        )
        for each in terms.probabilities(fit)
    ]
