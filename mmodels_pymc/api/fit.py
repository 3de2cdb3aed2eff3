"""The fit as users hold it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Self

import pandas as pd
import xarray as xr

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.estimate import Estimate, quantities_of
from mmodels_pymc.api.folder import write_folder
from mmodels_pymc.arguments import switch
from mmodels_pymc.data.explore import spatial_dependence_table
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import ConvergenceWarning, InputError, unknown
from mmodels_pymc.inference.fit import extend_fit
from mmodels_pymc.inference.result import Result, posterior_of
from mmodels_pymc.model.specification import Specification
from mmodels_pymc.report.heading import heading_of
from mmodels_pymc.results import (
    alarms,
    coefficients,
    correlations,
    effects,
    for_arviz,
    forecasts,
    methods,
    predictive,
    summaries,
    surprises,
)
from mmodels_pymc.results.cautions import cautions, warn
from mmodels_pymc.results.estimates import catalogue, margins, shorthands
from mmodels_pymc.results.footnotes import footnotes
from mmodels_pymc.results.residuals import residuals
from mmodels_pymc.store import fit_file, writing

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData
    from geopandas import GeoDataFrame

    from mmodels_pymc.plots.figures import Figures

type FilePath = str | os.PathLike[str]


@documented
class Fit[M: Specification](Result[M]):
    """A fitted model, with its tables, figures and files.

    `Model.fit` and `load` make one. Look at `diagnostics` first, and then at `cautions`. A table or
    a figure that a caution concerns gives it as a warning.

    A cell is one area, period and outcome, and with ages one age group. Its risk is relative to its
    expected count, or for rates is per person, or for binomial counts is a proportion.

    If the data are values, a risk is a smoothed value, and is compared with the overall mean.
    Tables then have any `standard_error` in place of `expected`. Under the identity link, every
    factor and ratio below is a difference instead, whose `p_exceed` is the probability that it is
    above 0.

    Attributes
    ----------
    model : Model
        The model, with every default resolved.
    data : Data
        The data that it was fitted to.
    tree : xarray.DataTree
        The draws with labelled dimensions, ready for ArviZ.
    criteria : Criteria
        For comparing models, where lower is better: `dic` with `p_d`, `waic` with `p_waic`, and the
        log score `ls`. `bad_k` is the number of counts whose score is unreliable.
    diagnostics : Diagnostics
        `converged`, `max_r_hat`, `min_ess_bulk`, `min_ess_tail`, `divergences` and `problems`. In a
        Laplace fit R-hat and ESS are NaN, and there are `mode_found`, `pareto_k`, `points`,
        `effective_points`, `skew_error` and `sd_noise` too.
    notes : tuple of str
        What was assumed about the data, and the defaults that were chosen.
    seed : int
        The seed that was given, or else the one that was drawn.
    seconds : dict
        How long each stage took.
    versions : dict
        The versions of the libraries that made the fit.

    Examples
    --------
    {fit}
    >>> high = fit.risks().query("time == 2024 and p_exceed > 0.9")
    >>> figure = fit.plot.risks(time=2024)
    >>> fit.diagnostics.problems
    ()
    """

    data: Data

    @property
    def method(self) -> str:
        """How the fit was made.

        Returns
        -------
        str
            "nuts" or "laplace".

        {example_of_fit}
        >>> fit.method
        'nuts'
        """
        return self.diagnostics.method

    @property
    def cautions(self) -> tuple[str, ...]:
        """Reasons to doubt the numbers, such as an improbable count.

        Returns
        -------
        tuple of str
            Each says what was found, and what to do. Most fits have none.

        {example_of_fit}
        >>> fit.cautions
        ()
        """
        return tuple(cautions(self))

    def _cautioned(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        warn(self, name)
        return table

    def extend(self, draws: int = 250, *, progress: bool = True) -> Self:
        """Let the chains go on, and return a new fit with their further draws after these.

        The chains warm up again where they stopped, and keep the same share of their draws. The
        diagnostics, criteria and cautions are those of all the draws. This fit does not change.

        Parameters
        ----------
        draws : int, default 250
            How many more to keep in each chain.
        progress : bool, default True
            Show how far the sampler has come.

        Returns
        -------
        Fit
            The longer fit.

        Raises
        ------
        InputError
            For a Laplace fit, a fit by version 0.1.0, a saved fit whose model has since been
            corrected, or a loaded one with a `Custom` term.

        Warns
        -----
        ConvergenceWarning
            If the longer fit has not converged.

        Examples
        --------
        {fit}
        >>> longer = fit.extend(50)
        >>> longer.tree["posterior"].sizes["draw"] - fit.tree["posterior"].sizes["draw"]
        50
        """
        longer = extend_fit(self, draws, progress)
        if not longer.diagnostics.converged:
            warnings.warn(str(longer.diagnostics), ConvergenceWarning, stacklevel=2)
        return longer

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Summarise each parameter: intercepts, coefficients, scales and correlations.

        `mixing` is the mean of the sorted `mixing_columns`, which are the last rows. With one
        outcome, `sigma_m` reflects its prior.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each `parameter`, with its diagnostics `ess_bulk`, `ess_tail` and `r_hat`.
            {estimates}

        {example_of_fit}
        >>> fit.summary()["parameter"].head(3).tolist()
        ['intercept[disease_a]', 'intercept[disease_b]', 'sigma_spatial[disease_a]']
        """
        return self._cautioned("summary", summaries.summary(self, interval))

    def estimate(
        self,
        measure: str = "risk",
        by: str | Sequence[str] | None = None,
        *,
        where: Mapping[str, object] | None = None,
        standard: str | pd.Series | None = None,
        at: float | None = None,
        before: float | None = None,
        given: Mapping[str, object] | None = None,
    ) -> Estimate:
        """Define a measure of sets of cells, to tabulate, draw or compare.

        With E the offset, every cell that has a positive E and a risk takes part, whether or not it
        has a count. Cells are pooled draw by draw.

        Parameters
        ----------
        measure : str, default "risk"
            The risk is Σ E·risk / Σ E. The cases are Σ E·risk, with sampling noise after the last
            count; if under-reported, they are the counts plus a draw of the unrecorded cases. The
            smr is the cases over those that the outcome's overall rate at each age would give. The
            excess is the counts of `Data.hold_out` less counts drawn from the fit, and the relative
            excess is that over the mean of those. For values, the risk is their weighted mean,
            which "value" names too; the cases and the smr are refused.
            "life-expectancy" is by Chiang's life table, and "years-lost" is the potential years of
            life lost per person. Both need deaths and populations by age.
        by : str or list of str, optional
            What to keep apart: axes, or columns of the table or the map. The default is area and
            time, and `[]` pools them. Outcomes are always kept apart.
        where : dict, optional
            The cells to use: from an axis or a column to a label, a list, or a slice whose two ends
            count. Text such as "2015..2019" or "..74" is a slice too.
        {standard}
        at : float, default 0
            For "life-expectancy": the age at which it is found, where an age group starts.
        before : float, default 75
            For "years-lost": the age before which a death loses years, where an age group ends.
        given : dict, optional
            Other values of the model's covariates: from a column to a number, a level, or a
            function of the column as a Series. "risk" and "cases" are then at those values. The
            measure "attributable" is the cases less those, and "attributable-fraction" is that over
            the cases. Each rests on an association.

        Returns
        -------
        Estimate
            Its `table`, `plot` and `draws` give the numbers, and `contrast`, `relative` and `trend`
            compare them.

        Examples
        --------
        {fit_by_age}
        >>> rate = fit.estimate("risk", by="area", standard="esp2013")
        >>> high = rate.relative().hotspots(fdr=0.05)
        >>> len(rate.table())  # 60 areas and 2 outcomes
        120
        """
        return Estimate(
            catalogue.estimate(
                self, measure, by, where, standard=standard, given=given, at=at, before=before
            )
        )

    def risks(
        self,
        interval: float = 0.95,
        threshold: float | None = None,
        *,
        recorded: bool = False,
        reference: str | None = None,
    ) -> pd.DataFrame:
        """Estimate the smoothed risk of every cell.

        Parameters
        ----------
        {interval}
        threshold : float, optional
            What `p_exceed` compares the risk with. That is 1 by default, or if the risks are rates,
            the overall or reference rate of the outcome and any age group. The true risks of
            under-reported counts are compared with the overall true risk.
        recorded : bool, default False
            For under-reported counts, give the risk of a recorded case in place of that of any
            case.
        {reference}

        Returns
        -------
        DataFrame
            A row for each area, period, any age group, and outcome, with its `observed` and
            `expected` counts. `p_exceed` is the probability that the risk is above the threshold.
            A zero-inflated family adds `p_structural_zero`, the chance that a zero is structural.
            {estimates}

        {example_of_fit}
        >>> risks = fit.risks()
        >>> len(risks)  # 60 areas, 10 years and 2 outcomes
        1200
        >>> high = risks.query("time == 2024 and p_exceed > 0.9")
        """
        table = shorthands.risks(self, interval, threshold, switch(recorded, "recorded"), reference)
        return self._cautioned("risks", table)

    def change(
        self,
        start: object,
        end: object,
        by: str | Sequence[str] | None = None,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
    ) -> pd.DataFrame:
        """Estimate the risk in the period `end` over that in `start`.

        Only cells with a risk in both periods take part.

        {parameters}

        Returns
        -------
        DataFrame
            A ratio for each group and outcome. `p_exceed` is the probability of a rise.
            {estimates}

        {example_of_fit}
        >>> rising = fit.change(2015, 2024).query("p_exceed > 0.9")
        >>> fit.change(2015, 2024, by=[])["outcome"].tolist()  # all areas together
        ['disease_a', 'disease_b']
        """
        return shorthands.change(self, start, end, by, interval, standard).table

    def ranks(
        self, top: int = 10, interval: float = 0.95, *, standard: str | pd.Series | None = None
    ) -> pd.DataFrame:
        """Rank the areas by their risk, draw by draw, where 1 is the highest.

        The intervals show how unsure a league table is. Equal risks share places. A cell with
        nothing expected has no rank, and nor has one whose zero is probably structural.

        {parameters}

        Returns
        -------
        DataFrame
            Each area's rank in each period, any age group, and outcome. `p_top` is the probability
            that it is among the `top` highest.
            {estimates}

        {example_of_fit}
        >>> ranks = fit.ranks(top=5).query("time == 2024 and outcome == 'disease_a'")
        >>> first = ranks.nlargest(5, "p_top")
        >>> round(ranks["p_top"].sum())
        5
        """
        return shorthands.ranked(self, top, interval, standard).table

    def hotspots(
        self,
        fdr: float = 0.05,
        joint: bool = False,
        interval: float = 0.95,
        *,
        standard: str | pd.Series | None = None,
        reference: str | None = None,
    ) -> pd.DataFrame:
        """List the cells that are surely high, allowing for how many were looked at.

        The list is the longest whose expected share of false ones is within `fdr`. A risk is high
        if it is above the default threshold of `risks`. No listed cell has a `p_exceed` below 0.8,
        or is a forecast, or has nothing expected, or a zero that is probably structural.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each listed cell, with the surest first. `p_exceed` is the probability that it
            is high, and `observed` is its count.
            {estimates}

        {example_of_fit}
        >>> spots = fit.hotspots(fdr=0.05)
        >>> print(1 - spots["p_exceed"].mean() <= 0.05)
        True
        """
        return shorthands.hot(
            self, fdr, switch(joint, "joint"), interval, standard, reference
        ).table

    def standardised(
        self,
        standard: str | pd.Series,
        by: str | Sequence[str] | None = None,
        interval: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate directly age-standardised rates, for data with ages and a population.

        Each is the rate that a standard population would have at the estimated rates of the age
        groups, so places with different ages can be compared.

        {parameters}

        Returns
        -------
        DataFrame
            A rate per person for each group and outcome. `p_exceed` is the probability that it is
            above the standardised overall rate.
            {estimates}

        Examples
        --------
        {fit_by_age}
        >>> rates = fit.standardised("esp2013", by="area")
        >>> len(rates)  # 60 areas and 2 outcomes
        120
        """
        return shorthands.standardised(self, standard, by, interval).table

    def surprises(self, top: int = 20) -> pd.DataFrame:
        """List the counts that all the others predict worst.

        Look these up in the source. Each may be a slip, a change in recording or an outbreak.

        {parameters}

        Returns
        -------
        DataFrame
            The least `tail_probability` is first. That is the chance, given all the other counts,
            of one at least as far in its `direction`, "high" or "low". `log_probability` is that of
            the very count. Both are rough if `pareto_k` is above 0.7 or NaN. `fitted` is the
            posterior mean. The `improbable` counts are those of the fit's caution: chance does not
            explain them, even among so many.

        {example_of_fit}
        >>> fit.surprises(top=3)["improbable"].tolist()
        [False, False, False]
        """
        return surprises.surprises(self, top)

    def aggregate(
        self, by: str | Sequence[str], quantity: str = "risk", interval: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the risk or the cases of sets of cells, such as regions or years.

        Cells are added up draw by draw. Averaging the rows of `risks` would give wrong intervals.

        Every cell with an offset and a risk takes part, whether or not it has a count. After an
        outcome's last period with counts, totals of cases include the sampling noise.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each group and outcome. For the risk and the excess, `p_exceed` is the
            probability of an excess.
            {estimates}

        {example_of_fit}
        >>> by_year = fit.aggregate("time")
        >>> excess = fit.aggregate("area", quantity="excess")
        >>> len(by_year), len(excess)
        (20, 120)
        """
        return shorthands.aggregate(self, by, quantity, interval).table

    def effect(
        self, name: str, interval: float = 0.95, *, reference: float | None = None
    ) -> pd.DataFrame:
        """Estimate any term as a factor on the risk, or for a binomial on the odds.

        A smooth includes its linear part, and a varying coefficient is per unit of its covariate.
        A group, or a main effect that is not centred, is set against its own average. A lagged term
        is set against one value of its column, which its table has as `reference`.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each of the term's values. `p_exceed` is the probability that the factor is
            above 1.
            {estimates}

        {example_of_fit}
        >>> fit.effect("area:time").columns[:4].tolist()
        ['area', 'time', 'outcome', 'mean']
        """
        own = effects.find(self, name)
        table = effects.tabulated(self.data, effects.effect(self, own, interval, reference))
        return self._cautioned(own, table)

    def spatial(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate the spatial pattern exp(Θ): each area's lasting factor on the risk.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each area and outcome. `p_exceed` is the probability of a factor above 1.
            {estimates}

        {example_of_fit}
        >>> always_high = fit.spatial().query("p_exceed > 0.9")
        """
        return self._cautioned("spatial", effects.pattern(self, "spatial", interval))

    def temporal(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate the temporal pattern exp(Γ): the trend that all areas share.

        It includes any linear trend.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each period and outcome. `p_exceed` is the probability of a factor above 1.
            {estimates}

        {example_of_fit}
        >>> fit.temporal().pivot(index="time", columns="outcome", values="mean").shape
        (10, 2)
        """
        return self._cautioned("temporal", effects.pattern(self, "temporal", interval))

    def interaction(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate the space-time pattern exp(Δ): each area's departure from the common trend.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each area, period and outcome. `p_exceed` is the probability of a factor above
            1.
            {estimates}

        {example_of_fit}
        >>> one_area = fit.interaction().query("area == 'D01' and outcome == 'disease_a'")
        >>> len(one_area)
        10
        """
        return self._cautioned("interaction", effects.pattern(self, "interaction", interval))

    def correlations(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate how the outcomes' patterns move together, in each term that is an M-model.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each term and pair of outcomes, which `parameter` names.
            {estimates}

        {example_of_fit}
        >>> for name in fit.correlations()["parameter"]:
        ...     print(name)
        spatial_correlation[disease_a, disease_b]
        temporal_correlation[disease_a, disease_b]
        """
        return self._cautioned("correlations", correlations.table(self, interval))

    def variability(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate the share of the variability that is due to each term.

        That is the term's variance over its cells, divided by the sum of those variances. A smooth
        or a varying coefficient includes its linear part. Other covariates take no part. In a
        shared-component model, the rows of the shared term are the outcomes' shared fractions.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each `term` and outcome.
            {estimates}

        {example_of_fit}
        >>> fit.variability().groupby("outcome")["mean"].sum().round(3).tolist()
        [1.0, 1.0]
        """
        return effects.variability(self, interval)

    def rate_ratios(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate exp(β): the factor on the risk for one more unit of each covariate.

        A category is set against its reference. For a binomial it is an odds ratio. Of a smooth or
        a varying coefficient, this and `marginal_effects` give only the linear part; `effect` gives
        the whole. Any restricted coefficients come last.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each coefficient, which `parameter` names.
            {estimates}

        Examples
        --------
        {fit_with_covariate}
        >>> fit.rate_ratios()["parameter"].tolist()
        ['beta[size]']
        """
        return self._cautioned("rate_ratios", coefficients.rate_ratios(self, interval))

    def marginal_effects(self, interval: float = 0.95) -> pd.DataFrame:
        """Estimate what each covariate adds to the rate per person, or else to the risk.

        That is the derivative at the covariates' means. For a category, or a covariate of zeros and
        ones, it is the difference from the reference, with the others at their means. With ages,
        it is averaged over the age groups, each weighted by its population.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each effect, which `parameter` names.
            {estimates}

        Examples
        --------
        {fit_with_covariate}
        >>> per_100_000 = fit.marginal_effects().set_index("parameter") * 100_000
        """
        return self._cautioned("marginal_effects", coefficients.marginal_effects(self, interval))

    def predictions(self, interval: float = 0.95) -> pd.DataFrame:
        """Predict each cell's count, with its sampling noise.

        This fills in the counts that are missing. A suppressed one is predicted within its bounds.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each cell that has an `expected` count, with any `observed` one.
            {estimates}

        {example_of_fit}
        >>> outside = fit.predictions().query("observed < lower or observed > upper")
        """
        return self._cautioned("predictions", predictive.predictions(self, interval))

    def forecast(
        self, periods: int, future: FilePath | pd.DataFrame | None = None, interval: float = 0.95
    ) -> pd.DataFrame:
        """Predict the counts of the periods after the table's last.

        In each draw the terms are continued by their priors. The result is what a refit with empty
        rows for those periods would give.

        Parameters
        ----------
        {forecast}
        {interval}

        Returns
        -------
        DataFrame
            A row for each new cell, with the columns of `predictions`.

        {example_of_fit}
        >>> fit.forecast(2)["time"].unique().tolist()
        [2025, 2026]
        """
        summaries.tails(interval)
        return predictive.predictions(forecasts.cautioned(self, periods, future), interval)

    def alarms(self, counts: FilePath | pd.DataFrame, fdr: float = 0.05) -> pd.DataFrame:
        """Find the counts of later periods that are too high for the forecast, with no refit.

        A suppressed count is tested at its least value, and a missing one is not tested.

        Parameters
        ----------
        counts : path or DataFrame
            The new periods, in a table that is read with the options of the fit's own. Rows up to
            the fit's last period are passed over. Offsets and covariates that it lacks are held as
            in `forecast`.
        fdr : float, default 0.05
            The expected share of false alarms among those of one period. With no outbreak, it is
            the chance that a period has any.

        Returns
        -------
        DataFrame
            A row for each new cell, with its `observed` count and its `baseline`, the predicted
            mean. `p_value` is the chance of a count at least as large. `alarm` is decided by
            Benjamini and Hochberg's rule within each period. `threshold` is the least count that
            would alarm if the others stayed. `attrs["notes"]` says how the table was read.

        {example_of_fit}
        >>> new = fit.data.to_frame().query("time == 2024").assign(time=2025)
        >>> new.loc[new.index[0], "observed"] = 100
        >>> fit.alarms(new).query("p_value < 1e-6")[["area", "outcome", "observed", "alarm"]]
          area    outcome  observed  alarm
        0  D01  disease_a       100   True
        """
        return alarms.alarms(self, counts, fdr)

    def checks(self) -> pd.DataFrame:
        """Compare the counts with counts that are replicated from the fit.

        The checks are of the mean, the dispersion, the share of zeros, and the share of the counts
        inside their 95% intervals. Where the model has no term on a margin, such as age × time or
        covariate × outcome, further rows test whether the counts need one.

        Returns
        -------
        DataFrame
            A row for each outcome and `check`, with the `observed` and the `replicated` value.
            `p_value` is the chance that a replicate's is the larger, with ties split. A check is
            `flagged` when a value as extreme has a chance below 0.5%, or for the ages' slopes in
            time below 3.5%.

        {example_of_fit}
        >>> fit.checks().query("flagged").empty
        True
        """
        return margins.checks(self)

    def residual_autocorrelation(
        self, *, kind: str = "pearson", permutations: int = 0, seed: int | None = None
    ) -> pd.DataFrame:
        """Test whether neighbours have similar residuals.

        If they do, the model has missed a spatial pattern.

        {parameters}

        Returns
        -------
        DataFrame
            A row for each period, any age group, and outcome.
            {dependence}

        {example_of_fit}
        >>> doubtful = fit.residual_autocorrelation().query("moran_p < 0.001")
        """
        return spatial_dependence_table(self.data, residuals(self, kind), permutations, seed)

    def methods(self) -> str:
        """Write a methods paragraph for a paper, with its references.

        It gives the size of the data, the family, each term with its priors, the covariates, the
        software, the draws and the diagnostics. If the fit has not converged, it says so. Add where
        the data came from, how you defined neighbours, and what any `Custom` term is.

        Returns
        -------
        str
            Plain text: the paragraph on one line, a blank line, "References", and a line for each.

        {example_of_fit}
        >>> print(fit.methods())
        We analysed 1,200 simulated counts of disease_a and disease_b in 60 areas and ...
        """
        return methods.methods(self)

    def loo(self) -> "ELPDData":
        """Give ArviZ's leave-one-out result, from the log-likelihood that `tree` keeps.

        If each cell has a random effect of its own, that is integrated out of its likelihood.

        Returns
        -------
        ELPDData
            What `arviz.compare` takes. Its `elpd` is the negative of the log score.

        References
        ----------
        {VEHTARI_2017}

        {example_of_fit}
        >>> print(abs(fit.loo().elpd + fit.criteria.ls) < 0.1)
        True
        """
        warn(self, "criteria")
        return for_arviz.loo(self)

    def to_arviz(self) -> xr.DataTree:
        """Make a tree for ArviZ's predictive checks and its sensitivity analysis.

        PSIS on its log-likelihood is unreliable for a count that largely decides its own risk, so a
        warning counts them. To compare models, use `loo`.

        Returns
        -------
        xarray.DataTree
            It has `posterior_predictive`, `log_prior`, and the plain `log_likelihood` given each
            draw. `constant_data` has each count's `pareto_k`.

        Examples
        --------
        {fit_with_covariate}
        >>> "posterior_predictive" in fit.to_arviz()
        True
        """
        return for_arviz.tree(self)

    def to_geodataframe(
        self, table: str | pd.DataFrame = "risks", interval: float = 0.95
    ) -> "GeoDataFrame":
        """Give each row of a table its polygon, for maps of your own.

        Parameters
        ----------
        table : str or DataFrame, default "risks"
            Any table of this fit that has areas, or the name of one: "risks", "spatial",
            "interaction", "predictions", "ranks" or "hotspots".
        {interval}

        Returns
        -------
        geopandas.GeoDataFrame
            The table, with a column `geometry`.

        {example_of_fit}
        >>> changes = fit.to_geodataframe(fit.change(2015, 2024))
        >>> axes = changes.query("outcome == 'disease_a'").plot("mean")
        """
        from geopandas import GeoDataFrame

        tables = "risks", "spatial", "interaction", "predictions", "ranks", "hotspots"
        if not isinstance(table, pd.DataFrame) and table not in tables:
            raise unknown("table", table, tables)
        if self.data.geometry is None:
            raise InputError("These data have no polygons. Read them with a map of polygons.")
        frame = getattr(self, table)(interval=interval) if isinstance(table, str) else table
        if "area" not in frame:
            raise InputError("This table does not vary over areas, so it has no map.")
        return GeoDataFrame(frame, geometry=self.data.geometry.loc[frame["area"]].array)

    def to_geopackage(self, path: FilePath) -> None:
        """Write the risks, and any spatial pattern, as layers for a GIS.

        Parameters
        ----------
        path : path
            The GeoPackage to write. An earlier one is replaced.

        {example_of_fit}
        >>> fit.to_geopackage("results.gpkg")
        """
        with writing.replacing(path) as scratch:
            for layer in ["risks", "spatial"] if "spatial" in posterior_of(self) else ["risks"]:
                self.to_geodataframe(layer).to_file(scratch, layer=layer, driver="GPKG")

    @property
    def plot(self) -> "Figures":
        """The figures, such as `fit.plot.risks()`.

        Returns
        -------
        Figures
            Each of its methods draws one.

        {example_of_fit}
        >>> fit.plot.spatial().savefig("spatial.png")
        """
        from mmodels_pymc.plots.figures import Figures

        return Figures(self)

    def save(self, path: FilePath) -> None:
        """Write the draws, the data and the model to one netCDF file, which `load` reads.

        Parameters
        ----------
        path : path
            The file to write. A failure leaves any earlier one as it was.

        {example_of_fit}
        >>> fit.save("fit.nc")
        """
        fit_file.save(self, path)

    def report(
        self,
        path: FilePath,
        *,
        title: str | None = None,
        description: str | None = None,
        estimates: Mapping[str, Estimate] | None = None,
    ) -> None:
        """Write the report, one HTML page that works offline.

        It is an atlas for readers with no statistics, and beneath that the model and its checks.

        Parameters
        ----------
        path : path
            The file to write. An earlier one is replaced.
        title : str, optional
            What the page is about, such as "Lung cancer in Ohio". By default it names the outcomes.
        description : str, optional
            A sentence or two beneath the title, such as the source of the data.
        estimates : dict of str to Estimate, optional
            Further estimates by area, under the names by which a reader chooses them.

        Examples
        --------
        {fit}
        >>> yearly = {"Change per year": fit.estimate("risk").trend()}
        >>> fit.report("report.html", title="Two simulated diseases", estimates=yearly)
        """
        from mmodels_pymc.report.of_fit import render

        heading, added = heading_of(title, description), quantities_of(estimates)
        with writing.replacing(path) as scratch:
            scratch.write_text(render(self, **heading, estimates=added), encoding="utf-8")

    def write(
        self, folder: FilePath, *, title: str | None = None, description: str | None = None
    ) -> None:
        """Write what `mmodels fit` does: the draws, the tables, the report and fit.json.

        Parameters
        ----------
        folder : path
            It is made if need be. Earlier results in it are replaced all together, or not at all.
        title, description : str, optional
            Those of `report`.

        Examples
        --------
        >>> import os
        {fit_with_covariate}
        >>> fit.write("results")
        >>> sorted(os.listdir("results"))
        ['fit.json', 'fit.nc', 'report.html', 'risks.csv', 'summary.csv']
        """
        write_folder(self, folder, {}, heading=heading_of(title, description))

    def __repr__(self) -> str:
        return "\n".join([str(self.model), "", summary_text(self), "", *self._closing_lines()])

    def _closing_lines(self) -> list[str]:
        return [
            *footnotes(self),
            str(self.criteria),
            str(self.diagnostics),
            *(f"Caution: {caution}" for caution in self.cautions),
            *(f"Note: {note}" for note in self.notes),
        ]

    def _repr_html_(self) -> str:
        table = summaries.summary(self, 0.95).to_html(index=False, float_format="{:.4g}".format)
        return f"<pre>{escape(str(self.model))}</pre>{table}" + "".join(
            f"<p>{escape(line)}</p>" for line in self._closing_lines()
        )


def summary_text(fit: Result) -> str:
    """The table of `Fit.summary` as plain text, with no warnings."""
    return summaries.summary(fit, 0.95).to_string(index=False, float_format="{:.4g}".format)
