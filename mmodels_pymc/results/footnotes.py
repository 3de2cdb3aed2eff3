"""How to read the rows of a summary that do not mean what they seem to."""

from mmodels_pymc.errors import listing
from mmodels_pymc.model.quantities import parameters
from mmodels_pymc.results import correlations, summaries
from mmodels_pymc.results.result import Result


def footnotes(fit: Result) -> list[str]:
    """The sentences that go under the summary. Unlike cautions, they cast no doubt on the fit."""
    table, found = summaries.table_of(parameters(fit._posterior), 0.95), []
    if columns := summaries.mixing_columns(fit):
        found.append(
            f"mixing is the mean of {len(columns)} parameters, one for each column of Φ. Sorted in "
            f"each draw, they are {listing((f'{x.mean():.2f}' for _, x in columns), 20)} "
            "(mixing_columns). A column belongs to no one outcome."
        )
    of_one_cell = table["parameter"].str.startswith("sigma_m[") & (len(fit.data.outcomes) == 1)
    if of_one_cell.any():
        found.append(
            "With one outcome M is a single number, so sigma_m reflects its prior and not the "
            "counts. The other sigma rows give the size of each term."
        )
    for term in correlations.with_evidence(fit).query("assumed")["term"].unique():
        found.append(
            f"The {term} correlations follow from the lower rank that the model assumes, and are "
            "no finding."
        )
    long = summaries.long_tailed(table["mean"].to_numpy(), table["median"].to_numpy(), 0)
    if (names := table["parameter"][long & (table["lower"] > 0) & ~of_one_cell]).size:
        found.append(f"For {listing(names)}, a long tail carries the mean, so read the median.")
    return found
