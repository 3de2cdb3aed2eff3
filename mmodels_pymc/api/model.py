"""The model as users hold it: a specification that can be built, fitted and simulated from."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from html import escape
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mmodels_pymc.api import precompile
from mmodels_pymc.api.data import Data
from mmodels_pymc.api.fit import Fit
from mmodels_pymc.arguments import switch, whole
from mmodels_pymc.data.folds import in_space, in_time
from mmodels_pymc.data.grid import marked_as
from mmodels_pymc.data.parts import summed_again
from mmodels_pymc.docstrings import documented
from mmodels_pymc.errors import ConvergenceWarning, InputError, unknown
from mmodels_pymc.inference.fit import fit_model
from mmodels_pymc.inference.settings import CHAINS, TARGET_ACCEPT, TUNE, Settings
from mmodels_pymc.model.design import Design
from mmodels_pymc.model.resolve import resolve, with_lags_of
from mmodels_pymc.model.specification import Specification, refuse_lag_in_forecast, terms_of
from mmodels_pymc.results import cross_validation
from mmodels_pymc.results.sensitivity import sensitivity_table

if TYPE_CHECKING:
    import pymc as pm
    from distributed import Client

    from mmodels_pymc.graph.simulate import Simulator


@dataclass(frozen=True)
class Simulation:
    """A simulated study: its `data`, and the `truth` under the names of a fit's posterior."""

    data: Data
    truth: xr.Dataset


@documented
class Model(Specification):
    """A model of counts by area, period and outcome, with its priors.

    It holds no data and never changes, so one model can be fitted to many data sets. Printing it
    shows its equation and every prior. For area i, period t and outcome j, the default is::

        O[i,t,j] ~ Poisson(E[i,t,j] · risk[i,t,j])
        log risk[i,t,j] = α[j] + x[i,t]ᵀβ + Θ[i,j] + Γ[t,j] + Δ[i,t,j]

    O is the observed count and E the offset, such as the expected count. Θ is the lasting spatial
    pattern, Γ the trend that all areas share, and Δ each area's departure from it. Θ and Γ are
    M-models: independent patterns, which a matrix M combines into those of the outcomes. So the
    outcomes may be correlated, and a rare one borrows strength from the others.

    Each string below is shorthand for an object, such as `BYM2`, which holds that term's options
    and priors. A term that is left at its default drops out where one of its axes is absent or has
    one level.

    Parameters
    ----------
    spatial : {"icar", "pcar", "lcar", "bym", "bym2", "iid", "none"} or term, default "icar"
        The prior of the spatial pattern.
    temporal : {"rw1", "rw2", "ar1", "iid", "linear", "none"} or term, default "rw1"
        The prior of the common trend.
    interaction : {"II", "I", "III", "IV", "linear", "none"} or Interaction, default "II"
        How areas may depart from that trend.
    effects : {"random", "fixed", "shrunk", "independent"}, Random, Fixed or Wishart
        The prior on M, for every term that has none of its own. The default is "random". "shrunk"
        suits many outcomes, and "independent" makes M diagonal.
    covariates : list of str, dict or Covariates, optional
        Columns of the table or the map that enter linearly. A dict has a list for each outcome.
    intercept : {"outcome", "shared"} or Intercept, default "outcome"
        One intercept for each outcome, or one for all.
    family : str or family, optional
        The distribution of a count: "poisson", "negative-binomial", "normal-poisson", "binomial",
        "beta-binomial", "zero-inflated-poisson" or "zero-inflated-negative-binomial"; or an object
        such as `ZeroInflated` or `UnderReported`. The default is the binomial for data with
        trials, "gaussian" for values, and otherwise the Poisson.
    spatial_lag : bool or "counts", default False
        Add the mean crude rate of each area's neighbours as a covariate, or their mean count. It is
        made from the counts, so such a model cannot simulate or forecast.
    terms : list, optional
        Further terms: `Seasonal`, `Smooth`, `Group`, `Varying`, `Cohort`, `Lagged`, an
        `Interaction`, a main effect with its axis as `over`, or `Custom`.
    age : {"rw1", "rw2", "ar1", "iid", "linear", "none"} or term, default "rw1"
        The prior of the effect of age, for data with age groups.

    References
    ----------
    {BOTELLA_ROCAMORA_2015}

    {VICENTE_2020}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> print(mm.Model(spatial="bym2", temporal="rw1", interaction="IV"))
    O[i,t,j] ~ Poisson(μ)
    μ[i,t,j] = E[i,t,j] · risk[i,t,j]
    log risk = α[j] + Θ[i,j] + Γ[t,j] + Δ[i,t,j]
    ...
    """

    def resolve(self, data: Data) -> "Model":
        """Fill in the defaults that depend on the data, and check that the model suits them.

        `fit` does this itself. Call it to see the priors before you sample.

        Parameters
        ----------
        {data}

        Returns
        -------
        Model
            The model that would be fitted.

        Raises
        ------
        InputError
            If the posterior would be improper, or the model undefined.

        Examples
        --------
        With one period, the default terms in time drop out:

        >>> import mmodels_pymc as mm
        >>> data = mm.datasets.simulated(where={"time": 2024})
        >>> mm.Model().resolve(data).temporal is None
        True
        """
        return self._resolved(data)[0]

    def _resolved(self, data: Data) -> tuple["Model", list[str]]:
        _require_data(data)
        return resolve(self, data)

    def build(self, data: Data, *, literal: bool = False) -> "pm.Model":
        """Make a plain PyMC model, to draw, extend, or sample with `pm.sample`.

        Parameters
        ----------
        {data}
        literal : bool, default False
            Give the model as the papers write it, with named variables and their priors. It is the
            one to read, to draw and to sample from the prior. Otherwise the same posterior comes in
            the variables that NUTS samples well, whose names end in `_raw`.

        Returns
        -------
        pymc.Model
            Its likelihood is the variable `observed`.

        Examples
        --------
        {simulated}
        >>> graph = mm.Model().build(data, literal=True)
        >>> "M_spatial" in graph.named_vars
        True
        """
        switch(literal, "literal")
        design = Design(self.resolve(data), data, sort=not literal, in_own_unit=literal)

        from mmodels_pymc.graph.build import build_graph
        from mmodels_pymc.inference.reparam.tuned import tuned_graph

        if find_spec("jax"):
            import_module("mmodels_pymc.graph.for_jax")
        return (build_graph if literal else tuned_graph)(design).model

    def fit(
        self,
        data: Data,
        seed: int | None = None,
        *,
        chains: int = CHAINS,
        draws: int | None = None,
        tune: int = TUNE,
        target_accept: float = TARGET_ACCEPT,
        cores: int | None = None,
        progress: bool = True,
        backend: str = "auto",
        method: str = "nuts",
        scheduler: "str | Client | None" = None,
    ) -> "Fit[Model]":
        """Draw from the posterior, and diagnose the draws.

        Parameters
        ----------
        {data}
        seed : int, optional
            The same seed gives the same draws on the same machine and library versions, once the
            first fit after installing has compiled the sampler.
        chains : int, default 4
            Independent runs of the sampler, which the diagnostics compare.
        draws : int, optional
            Draws in each chain, after the warm-up. By default 1,000 are kept out of a longer run,
            and a fit that has not converged goes on for longer, at most twice.
        tune : int, default 300
            Draws of warm-up in each chain, which adapt the sampler and are then dropped.
        target_accept : float, default 0.8
            Higher values take smaller steps, and so remove divergences.
        cores : int, optional
            The cores to use, by default all. Any beyond one for each chain share a large gradient.
        progress : bool, default True
            Show how far the sampler has come.
        backend : {"auto", "pymc"}, default "auto"
            "pymc" has PyTensor compile the model, and uses only public interfaces of PyMC and
            nutpie. It may take a minute or two to start. "auto" does so only where it must.
        method : {"nuts", "laplace"}
            NUTS is exact. The Laplace fit is a quicker approximation, which warns when it is poor.
            Its draws are independent, so by default it may make only 500 for each of the `chains`.
            It does not use `tune` or `target_accept`.
        scheduler : str or distributed.Client, optional
            A Dask cluster on which to run the chains. The draws are the same.

        Returns
        -------
        Fit
            The draws, with their tables and figures.

        Raises
        ------
        InputError
            Before any sampling, if the model does not suit the data.

        Warns
        -----
        ConvergenceWarning
            With the quantity that failed, and what to try.

        References
        ----------
        {HOFFMAN_2014}

        {RUE_2009}

        {VEHTARI_2021}

        Examples
        --------
        {fit}
        >>> fit.diagnostics.converged
        True
        """
        settings = Settings.read(
            seed, chains, draws, tune, target_accept, cores, progress, backend, method, scheduler
        )
        model, notes = self._resolved(data)
        precompile.start_if_first(settings)
        fit = fit_model(Fit, model, data, notes, settings)
        if not fit.diagnostics.converged:
            warnings.warn(str(fit.diagnostics), ConvergenceWarning, stacklevel=2)
        return fit

    def simulate(self, data: Data, seed: int | None = None, **values: ArrayLike) -> Simulation:
        """Draw new counts from the model, to see whether a fit recovers a known truth.

        Parameters
        ----------
        data : Data
            Its cells, sums, offsets, covariates and map are kept, and its counts are replaced.
        {seed}
        **values
            True values, each one number or one per outcome: `intercept`, `beta`, `slope`,
            `sigma_spatial`, `spatial_correlation`, `mixing`, `sigma_interaction`, `dispersion` and
            so on. The parameters that are not given are drawn from their priors, so give any whose
            prior is flat or vague. A `beta` that is given is the slope of every outcome.

        Returns
        -------
        Simulation
            Its `data` are ready to fit, and its `truth` has the true values under the names of a
            fit's posterior.

        Examples
        --------
        {simulated}
        >>> model = mm.Model(temporal="none", interaction="none")
        >>> study = model.simulate(data, seed=1, intercept=0, sigma_spatial=[0.5, 0.3])
        >>> study.data.shape, study.truth["spatial"].dims
        ((60, 10, 2), ('area', 'outcome'))
        """
        _require_data(data)
        # The study will have a count in every cell, so it is drawn from the model of such data.
        gaps = ~data.in_likelihood & (data.offset > 0) & (not data.has_values)
        lower, upper = (np.where(gaps, 1, bound) for bound in (data.lower, data.upper))
        simulator = self._simulator(replace(data, lower=lower, upper=upper), values, seed)
        truth = simulator()
        drawn = simulator.design.likelihood.with_observed(data, truth["observed"].to_numpy())
        simulated = marked_as(replace(summed_again(drawn), notes=()), "simulated")
        return Simulation(simulated, truth.drop_vars("observed"))

    def prior_predictive(
        self, data: Data, draws: int = 500, seed: int | None = None
    ) -> xr.DataTree:
        """Draw parameters and counts from the priors alone, to see what they imply.

        Every prior must be proper, and the default for the intercept is not.

        Parameters
        ----------
        {data}
        draws : int, default 500
            How many studies to draw.
        {seed}

        Returns
        -------
        xarray.DataTree
            The groups `prior`, `prior_predictive` and `observed_data`, for ArviZ.

        Examples
        --------
        {simulated}
        >>> model = mm.Model(
        ...     interaction="none",
        ...     effects=mm.Random(mm.PC(1, 0.01)),
        ...     intercept=mm.Intercept(prior=mm.Prior("Normal", sigma=1)),
        ... )
        >>> tree = model.prior_predictive(data, draws=20, seed=1)
        >>> tree["prior_predictive"]["observed"].shape  # chain, draw, area, time, outcome
        (1, 20, 60, 10, 2)
        """
        simulator = self._simulator(data, {}, seed)
        drawn = xr.concat(
            [simulator() for _ in range(whole(draws, "draws", least=1))], "draw", data_vars="all"
        )
        drawn = drawn.assign_coords(draw=np.arange(draws)).expand_dims(chain=[0])
        observed = drawn["observed"].isel(chain=0, draw=0, drop=True).copy(data=data.observed)
        groups = {
            "prior": drawn.drop_vars("observed"),
            "prior_predictive": drawn[["observed"]],
            "observed_data": observed.to_dataset(),
        }
        return xr.DataTree.from_dict(groups)

    def _simulator(
        self, data: Data, values: Mapping[str, ArrayLike], seed: int | None
    ) -> "Simulator":
        """Return a simulator of the resolved model on some data, with some parameters fixed."""
        from mmodels_pymc.graph.simulate import Simulator

        return Simulator(
            Design(self.resolve(data), data, in_own_unit=True),
            values,
            np.random.default_rng(Settings.read(seed).seed),
        )

    def sensitivity(
        self,
        data: Data,
        option: str,
        priors: Sequence[Any],
        seed: int | None = None,
        **sampling: Any,
    ) -> pd.DataFrame:
        """Refit under each of several priors, to see whether the choice matters.

        Parameters
        ----------
        {data}
        option : str
            Where the prior goes, such as "family.sigma", "spatial.mixing" or "effects".
        priors : list
            The values to try there.
        {seed}
        {sampling}

        Returns
        -------
        DataFrame
            A row for each prior: every parameter's mean and sd, the criteria, `converged`, and a
            `caution` where the log score is unreliable. `plot_sensitivity` draws its posteriors.

        Examples
        --------
        >>> import mmodels_pymc as mm
        >>> data = mm.datasets.simulated(where={"time": 2024})
        >>> priors = [mm.PC(0.5, 0.01), mm.PC(3, 0.01)]
        >>> table = mm.Model().sensitivity(data, "spatial.sigma", priors, seed=1)
        >>> table["sigma_spatial[disease_a]"].index.tolist()
        ['PC(u=0.5, alpha=0.01)', 'PC(u=3, alpha=0.01)']
        """
        models = [_with(self, option.split("."), prior) for prior in priors]
        for model in models:
            model.resolve(data)
        fits = (model.fit(data, seed, **sampling) for model in models)
        return sensitivity_table(fits, option, [str(prior) for prior in priors])

    def cross_validate(
        self,
        data: Data,
        ahead: int | None = None,
        folds: int = 3,
        *,
        neighbours: int | None = None,
        seed: int | None = None,
        scheduler: "str | Client | None" = None,
        **sampling: Any,
    ) -> pd.DataFrame:
        """Refit without some counts, and score its predictions of them beside naive ones.

        Parameters
        ----------
        {data}
        ahead : int, optional
            Forecast this many periods, by default 1, from each of the last `folds` origins. The
            naive forecast repeats each cell's last crude rate: that of the same season, if the
            model has a `Seasonal` term or the counts repeat with the calendar.
        folds : int, default 3
            How many times to refit.
        neighbours : int, optional
            Hold out areas instead, each with all those within this many borders of it. The naive
            prediction is the crude rate of the other areas.
        {seed}
        scheduler : str or distributed.Client, optional
            A Dask cluster, on whose workers the folds are fitted. The scores are the same.
        {sampling}

        Returns
        -------
        DataFrame
            Two rows for each `horizon`, or `distance` from the areas that were kept. They have the
            mean `log_score`, `crps`, 95% `interval_score` and absolute error `mae`, where lower is
            better, and the `coverage` of those intervals.

        References
        ----------
        {GNEITING_2007}

        Examples
        --------
        {simulated}
        >>> scores = mm.Model(interaction="none").cross_validate(data, folds=1, seed=1)
        >>> scores[["horizon", "forecast", "counts"]]
           horizon forecast  counts
        0        1    model     120
        1        1    naive     120
        """
        self.resolve(data)
        data = with_lags_of(self, data)
        seed = Settings.read(seed, scheduler=scheduler).seed
        if neighbours is None:
            refuse_lag_in_forecast(self)
            cycles = [term.cycle for term in terms_of(self).values() if term.cycle]
            plan = in_time(data, 1 if ahead is None else ahead, folds, cycles)
        elif ahead is None:
            plan = in_space(data, neighbours, folds, np.random.default_rng(seed))
        else:
            raise InputError("Give ahead to hold out periods, or neighbours for areas, not both.")
        for fold in plan:
            with fold.named():
                Design(self.resolve(cast(Data, fold.training)), fold.training)
        return cross_validation.table(
            plan, lambda kept: self.fit(cast(Data, kept), seed, **sampling), scheduler
        )

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def _require_data(data: object) -> None:
    """Refuse anything but the result of `read_data`."""
    if not isinstance(data, Data):
        raise InputError(f"A model takes the result of read_data, not a {type(data).__name__}.")


def _with(holder: Any, path: list[str], value: Any) -> Any:
    """Copy a specification with the option at a dotted path replaced."""
    options = [field.name for field in fields(holder) if field.repr] if is_dataclass(holder) else []
    if path[0] not in options:
        raise unknown("option", path[0], options)
    return replace(
        holder, **{path[0]: _with(getattr(holder, path[0]), path[1:], value) if path[1:] else value}
    )
