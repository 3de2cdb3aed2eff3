"""What a release got wrong, and the frozen tests therefore set aside.

Each entry is as narrow as the fault, gives its reason, and has a line in docs/upgrading.md. The
right value is tested with the code that gives it. Nothing need be listed for a new last column, a
new parameter in `summary`, a new row of `checks`, or a new note or caution.
"""

from dataclasses import dataclass
from fnmatch import fnmatchcase


@dataclass(frozen=True)
class Correction:
    """Values of saved fits' tables that have changed.

    tables, fits
        Shell patterns. A table is named as in the frozen JSON, such as `hotspots()`, and a fit
        as in `3495f5b/ages`.
    columns, rows
        The values to pass over: in these columns, of the rows that meet this pandas expression.
        With no columns, those rows are dropped whole, from both tables.
    relisted
        The table is a list whose members or order have changed. The rows that are in both
        versions are compared, but for any `columns`.
    """

    reason: str
    tables: tuple[str, ...]
    fits: tuple[str, ...] = ("*",)
    columns: tuple[str, ...] = ()
    rows: str | None = None
    relisted: bool = False

    def concerns(self, fit, table):
        return matches(fit, self.fits) and matches(table, self.tables)


def matches(name, patterns):
    # Brackets are part of a table's name, not a set of characters.
    return any(fnmatchcase(name, pattern.replace("[", "[[]")) for pattern in patterns)


SUMMARIES = ("mean", "sd", "lower", "upper", "median")
TABLES = [
    Correction(
        "The marginal effect of a category was a derivative, not a difference.",
        tables=("marginal_effects",),
        fits=("9af8c8a/*",),
        rows="parameter.str.contains('kind')",
    ),
    Correction(
        "A difference was given even between unreliable scores.",
        tables=("compare",),
        fits=("9af8c8a/*",),
        columns=("delta_ls", "delta_ls_se"),
    ),
    Correction(
        "Surprises went by the probability of the very count, and marked several in one series.",
        tables=("surprises(*)",),
        columns=("improbable",),
        relisted=True,
    ),
    Correction(
        "A marginal effect was taken with the age term at 0, not averaged over the ages.",
        tables=("marginal_effects",),
        fits=("3495f5b/ages",),
        columns=("mean", "sd", "lower", "upper", "median"),
    ),
    Correction(
        "A group's effect had the uncertainty of the intercept, and variability left out the "
        "linear part of a smooth or a varying coefficient.",
        tables=("effect('kind')", "variability"),
        fits=("3495f5b/terms",),
        columns=("mean", "sd", "lower", "upper", "p_exceed", "median"),
    ),
    Correction(
        "Crude summaries left out the suppressed counts.",
        tables=("data.describe", "data.crude_correlations", "data.autocorrelation"),
        fits=("9af8c8a/gaps",),
        columns=(
            *("min", "q1", "median", "mean", "q3", "max", "sd", "cv", "pooled"),
            *("moran_i", "moran_z", "moran_p", "geary_c", "geary_z", "geary_p"),
        ),
    ),
    Correction(
        "The list spent its false discoveries on doubtful cells, and had forecast and empty ones.",
        tables=("hotspots(*",),
        relisted=True,
    ),
    Correction(
        "An age group met its crude rate, from which smoothing over the ages may move it far.",
        tables=("risks", "hotspots(*"),
        fits=("3495f5b/ages",),
        columns=("p_exceed",),
    ),
    Correction(
        "The same, for the least of the outcomes' risks over those rates.",
        tables=("hotspots(0.2, joint=True)",),
        fits=("3495f5b/ages",),
        columns=SUMMARIES,
    ),
    Correction(
        "True risks were set against the rate of the recorded cases.",
        tables=("risks", "hotspots(*", "aggregate(*, 'risk')", "aggregate(*, 'excess')"),
        fits=("3495f5b/under-reported",),
        columns=("p_exceed",),
    ),
    Correction(
        "So was their excess, and the true and the unrecorded cases ignored the counts.",
        tables=("aggregate(*, 'excess')", "aggregate(*, 'cases')", "aggregate(*, 'unrecorded')"),
        fits=("3495f5b/under-reported",),
        columns=SUMMARIES,
    ),
    Correction(
        "Structural zeros, and areas with nothing expected, took places in the ranks.",
        tables=("ranks(*",),
        fits=("3495f5b/zero-inflated", "3495f5b/terms"),
        columns=(*SUMMARIES, "p_top"),
    ),
]

# Parameters whose default has changed, as {(callable, parameter): reason}. They keep their place.
DEFAULTS: dict[tuple[str, str], str] = {}

# Studies whose model, if it is fitted again, is no longer the one that the release fitted, as
# {"3495f5b/terms": reason}. A new fit must still have the variables, tables and rows of the old
# one, but its model may be spelt otherwise, and its variables may have further dimensions.
MODELS: dict[str, str] = {}
