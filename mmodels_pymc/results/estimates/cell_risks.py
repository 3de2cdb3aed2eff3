"""The risk of each cell by itself, which many tables, figures and checks share."""

from mmodels_pymc.data.axes import coords_of
from mmodels_pymc.inference.result import Result, cached
from mmodels_pymc.results.estimates import tables
from mmodels_pymc.results.estimates.cells import keys_of
from mmodels_pymc.results.estimates.measures import Risk
from mmodels_pymc.results.estimates.quantities import Pooled
from mmodels_pymc.results.estimates.references import usual
from mmodels_pymc.results.families import misses_cases
from mmodels_pymc.results.summaries import tails


def every_cell(fit: Result, recorded: bool = False) -> Pooled:
    """A row for each cell, in their order. One with no offset still has its risk."""
    recorded = recorded and misses_cases(fit)
    reference = usual(fit, by_age=True, recorded=recorded)
    measure = Risk(fit, recorded=recorded, everywhere=True, reference=reference)
    return Pooled(measure, keys_of(fit.data, None, *coords_of(fit.data)))


def cell_risks(
    fit: Result, interval: float = 0.95, threshold: float | None = None, recorded: bool = False
) -> tables.Columns:
    """The summaries of `every_cell`, in the data's shape."""

    def make() -> tables.Columns:
        columns = tables.summarise(every_cell(fit, recorded), interval, threshold)[1]
        return {name: values.reshape(fit.data.shape) for name, values in columns.items()}

    key = cell_risks, *tails(interval), threshold, recorded and misses_cases(fit)
    return dict(cached(fit, key, make))
