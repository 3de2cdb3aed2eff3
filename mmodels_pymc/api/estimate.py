"""The estimate as users hold it."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from mmodels_pymc.arguments import switch
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import InputError
from mmodels_pymc.results.cautions import tell
from mmodels_pymc.results.estimates import catalogue, cautions, hotspots, ranks, tables
from mmodels_pymc.results.estimates.comparisons import Trend
from mmodels_pymc.results.estimates.inequality import Inequality
from mmodels_pymc.results.estimates.quantities import Quantity
from mmodels_pymc.results.families import default_scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@documented
class Estimate:
    """A measure of sets of cells, or a comparison of one, in every draw of a fit.

    `Fit.estimate` makes one. Nothing is computed until you ask for a table, a figure or the draws.
    A comparison pools the cells of each level and finds the measure again, so it never
    averages rows. Its key need not be among those that the estimate keeps.

    Each table and figure is held against the counts. If they contradict it, or if it compares
    unlike things, it gives a `UserWarning` that says what to do.

    Examples
    --------
    {fit}
    >>> risk = fit.estimate("risk", by=["area", "time"])
    >>> rising = risk.trend().hotspots(fdr=0.05)
    >>> risk.table().columns.tolist()
    ['area', 'time', 'outcome', 'mean', 'sd', 'lower', 'upper', 'median', 'raw']
    """

    def __init__(self, _quantity: Quantity) -> None:
        self._quantity = _quantity

    @property
    def definition(self) -> str:
        """What the numbers are. Each table has it too, in `attrs["definition"]`.

        Returns
        -------
        str
            One sentence: the measure and its unit, any reference and standard, and the cells.

        {example_of_fit}
        >>> fit.estimate("cases", by="area", where={"time": 2024}).definition
        'The number of cases, by area and outcome, for 2024.'
        """
        return self._quantity.definition

    @cached_property
    def draws(self) -> xr.DataArray:
        """Every draw of the estimate, which unlike its table must fit in the memory.

        Returns
        -------
        xarray.DataArray
            By `chain`, `draw` and each key. It is NaN where the keys have no cells that count.

        {example_of_fit}
        >>> fit.estimate("cases", by="time").draws.dims
        ('chain', 'draw', 'time', 'outcome')
        """
        return tables.draws(self._quantity)

    @cached_property
    def _cautions(self) -> list[str]:
        """The texts of the warnings that go with each table and figure of this estimate."""
        return cautions.cautions(self._quantity)

    def table(self, interval: float = 0.95) -> pd.DataFrame:
        """Summarise the estimate in each combination of its keys.

        {parameters}

        Returns
        -------
        DataFrame
            The keys, with each area's `name` if the data have names. `raw` is the same measure from
            the counts alone. A comparison has `p_exceed`, the probability that it is above 1, or
            for a difference above 0.
            {estimates}

        {example_of_fit}
        >>> len(fit.estimate("risk", by="time").table())  # 10 years and 2 outcomes
        20
        """
        table = tables.table(self._quantity, interval).assign(raw=tables.raw(self._quantity))
        tell(*self._cautions)
        return tables.with_names(table, self._quantity.data)

    def plot(self, interval: float = 0.95, *, cumulative: bool = False, **only: Any) -> "Figure":
        """Draw the estimate as maps, lines or intervals, to suit its keys.

        The measure "excess" over time is drawn as the counts over their baseline.

        Parameters
        ----------
        {interval}
        cumulative : bool, default False
            For "excess" and "relative-excess": draw the running total over the periods.
        {only}

        {returns_figure}

        {example_of_fit}
        >>> figure = fit.estimate("risk").trend().plot(outcome="disease_a")
        """
        from mmodels_pymc.plots.estimates import draw_estimate

        table = tables.table(self._quantity, interval)
        tell(*self._cautions)
        cumulative = switch(cumulative, "cumulative")
        return draw_estimate(self._quantity, table, interval, cumulative, only)

    def contrast(
        self, key: str, level: object, reference: object, scale: str | None = None
    ) -> "Estimate":
        """Set one level of an axis or a column against another.

        Parameters
        ----------
        key : str
            An axis, such as "time" or "outcome", or a column of the table or the map. It leaves
            the result, and the other keys stay.
        level, reference : label, list or slice
            What to compare. The cells of several labels are pooled, and both ends of a slice count.
        {compared_as}

        Returns
        -------
        Estimate
            The level over the reference, or less it.

        {example_of_fit}
        >>> risk = fit.estimate("risk", by="area")
        >>> change = risk.contrast("time", slice(2020, 2024), slice(2015, 2019)).table()
        """
        return Estimate(catalogue.contrast(self._quantity, key, level, reference, scale))

    def relative(self, over: str = "area", scale: str | None = None) -> "Estimate":
        """Set each level of a key against all its levels together, at the same other keys.

        Parameters
        ----------
        over : str, default "area"
            An axis or a column. It is a key of the result.
        {compared_as}

        Returns
        -------
        Estimate
            Each level over all together, or less them.

        {example_of_fit}
        >>> high_for_its_year = fit.estimate("risk").relative().hotspots()
        """
        return Estimate(catalogue.relative(self._quantity, over, scale))

    def trend(self) -> "Estimate":
        """Find the factor per year, by least squares on the logarithm in each draw.

        It is per period if the periods have no calendar. Forecast periods take part unless `where`
        leaves them out. For values under the identity link it is the change per year, by least
        squares on the values themselves.

        Returns
        -------
        Estimate
            A factor of 1.02 is a rise of 2% a year. Time leaves the keys.

        {example_of_fit}
        >>> fit.estimate("risk", by=[]).trend().table()["outcome"].tolist()
        ['disease_a', 'disease_b']
        """
        return Estimate(Trend(self._quantity, "time", default_scale(self._quantity.fit)))

    def inequality(self, column: str, scale: str = "difference") -> "Estimate":
        """Find the slope or the relative index of inequality, as Public Health England does.

        The measure is found at each level of the column. The levels are sorted, each is placed at
        the middle of its cumulative share of the population, and a line is fitted with those shares
        as weights. The index compares the line at 1, the highest end, with the line at 0.

        Parameters
        ----------
        column : str
            A column of the table or the map, such as a deprivation decile. It leaves the result,
            and the other keys stay, so for a column of areas leave "area" out of `by`.
        scale : {"difference", "ratio"}, default "difference"
            The difference is the slope index, and the ratio the relative index.

        Returns
        -------
        Estimate
            The gap across the whole population, from the lowest level's end to the highest's.

        Examples
        --------
        {simulated}
        >>> table = data.to_frame()
        >>> table["deprivation"] = table["area"].str[1:].astype(int) % 5  # a made-up quintile
        >>> fit = mm.Model().fit(mm.read_data(table, data.geometry), seed=1)
        >>> index = fit.estimate("risk", by=[]).inequality("deprivation", scale="ratio")
        >>> len(index.table())  # 2 outcomes
        2
        """
        return Estimate(Inequality(self._quantity, column, scale))

    def ranks(self, top: int = 10, interval: float = 0.95) -> pd.DataFrame:
        """Rank the areas in each draw, at each combination of the other keys. 1 is the highest.

        {parameters}

        Returns
        -------
        DataFrame
            Each area's rank, and `p_top`, the probability that it is among the `top`. An area with
            no cell that counts has none, and nor has one whose zero is probably structural.
            {estimates}

        {example_of_fit}
        >>> fastest = fit.estimate("risk").trend().ranks(top=5).nlargest(5, "p_top")
        """
        table = ranks.table(self._quantity, top, interval)
        tell(*self._cautions, *cautions.of_ranks(self._quantity))
        return tables.with_names(table, self._quantity.data)

    def hotspots(self, fdr: float = 0.05, interval: float = 0.95) -> pd.DataFrame:
        """List the rows of a comparison that are surely high, allowing for their number.

        The list is the longest whose expected share of false rows is within `fdr`. It has no row
        with a `p_exceed` below 0.8, none that is wholly a forecast, and none whose zero is probably
        structural.

        {parameters}

        Returns
        -------
        DataFrame
            Those rows of `table`, with the surest first.

        {example_of_fit}
        >>> spots = fit.estimate("smr", by="area").hotspots(fdr=0.05)
        >>> print(spots["p_exceed"].min() >= 0.8)
        True
        """
        table = hotspots.hotspots(self._quantity, fdr, interval)
        tell(*self._cautions)
        return tables.with_names(table, self._quantity.data)

    def __repr__(self) -> str:
        return f"<Estimate: {self.definition}>"


def quantities_of(estimates: Mapping[str, Estimate] | None) -> dict[str, Quantity]:
    """The quantities behind the named estimates that a user adds to a report."""
    if estimates is None:
        return {}
    if not isinstance(estimates, Mapping) or not all(
        isinstance(name, str) and name.strip() and isinstance(estimate, Estimate)
        for name, estimate in estimates.items()
    ):
        raise InputError(
            "estimates must be a dict from a name to what fit.estimate returns, such as "
            "{'Change per year': fit.estimate('risk').trend()}."
        )
    return {name: estimate._quantity for name, estimate in estimates.items()}
