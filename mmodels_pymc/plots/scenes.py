"""The old name of `AreaRisks`."""

from mmodels_pymc.plots.area_risks import AreaRisks


class Scene(AreaRisks):
    """See `AreaRisks`."""

    values = AreaRisks.summaries
