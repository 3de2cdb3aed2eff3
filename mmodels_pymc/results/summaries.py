"""Tables of posterior summaries."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike

from mmodels_pymc.arguments import number
from mmodels_pymc.draws.storage import map_chunks
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.chain_statistics import arviz_statistics
from mmodels_pymc.inference.result import Result, cached, posterior_of
from mmodels_pymc.model.quantities import elements, parameters
from mmodels_pymc.resources import allowed_cores
from mmodels_pymc.results import format_1

_MOST_THREADS = 4  # Each holds a block of draws, and several copies of it.


def tails(interval: float) -> list[float]:
    """The probabilities that bound an equal-tailed interval."""
    interval = number(interval, "interval", above=0, below=1)
    return [(1 - interval) / 2, (1 + interval) / 2]


def draws_last(draws: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """Lay draws (chain, draw, ...) out as (..., sample), in which order they sort quickly."""
    samples = draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
    return np.ascontiguousarray(np.moveaxis(samples, 0, -1), dtype=dtype)


def moments(samples: np.ndarray, interval: float, is_sorted: bool = False) -> dict[str, np.ndarray]:
    """The mean, sd, interval and median along the last axis."""
    ordered = samples if is_sorted else np.sort(samples, axis=-1)
    lower, upper, median = (_quantile(ordered, level) for level in [*tails(interval), 0.5])
    return {
        "mean": samples.mean(axis=-1),
        "sd": samples.std(axis=-1, ddof=1),
        "lower": lower,
        "upper": upper,
        "median": median,
    }


def with_chance(found: dict[str, np.ndarray], exceeds: np.ndarray | None) -> dict[str, np.ndarray]:
    """Put the share of the draws that exceed something among their `moments`, before the median."""
    found, median = {x: found[x] for x in found if x != "median"}, found["median"]
    if exceeds is not None:
        found["p_exceed"] = np.where(np.isnan(median), np.nan, exceeds.mean(axis=-1))
    return found | {"median": median}


def _quantile(ordered: np.ndarray, level: float) -> np.ndarray:
    """`np.quantile` along a last axis that is sorted already, with any NaN at its end."""
    below, share = divmod(level * (ordered.shape[-1] - 1), 1)
    between = np.quantile(ordered[..., int(below) : int(below) + 2], share, axis=-1)
    return np.where(np.isnan(ordered[..., -1]), np.nan, between)


def long_tailed(mean: np.ndarray, median: np.ndarray, usual: np.ndarray | float = 1) -> np.ndarray:
    """Where a few draws carry the mean: to twice the median, and by a tenth of a `usual` value."""
    return (median > 0) & (mean > 2 * median) & (mean - median > usual / 10)


def threads() -> int:
    """How many work on the draws at once."""
    return min(allowed_cores(), _MOST_THREADS)


def over_blocks[T](
    function: Callable[[slice, np.ndarray], T], draws: xr.DataArray, size: int | None = None
) -> list[T]:
    """Call a function on blocks along a variable's first axis after (chain, draw), in threads."""
    return map_chunks(function, draws.variable, threads(), size=size)


def joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Join the results of `over_blocks`."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def table_of(named_draws: Iterable[tuple[str, np.ndarray]], interval: float) -> pd.DataFrame:
    """A row for each named quantity with draws (chain, draw)."""
    names, draws = zip(*named_draws, strict=True)
    stacked = np.stack(draws, axis=-1)
    return pd.DataFrame({"parameter": names, **moments(draws_last(stacked), interval)})


def of_parameters(fit: Result, interval: float) -> pd.DataFrame:
    """A row for each element of every parameter."""
    key = of_parameters, *tails(interval)
    return cached(fit, key, lambda: table_of(parameters(posterior_of(fit)), interval)).copy()


def summary(fit: Result, interval: float) -> pd.DataFrame:
    """See `Fit.summary`."""
    return cached(fit, (summary, *tails(interval)), lambda: _summary(fit, interval)).copy()


def _summary(fit: Result, interval: float) -> pd.DataFrame:
    columns = [] if format_1.made(fit) else mixing_columns(fit)
    named_draws = [*parameters(posterior_of(fit)), *columns]
    table = table_of(named_draws, interval)
    r_hat = bulk = tail = np.full(len(table), np.nan)
    if fit.diagnostics.method == "nuts":  # The draws of a Laplace fit form no chains.
        r_hat, bulk, tail = arviz_statistics(np.stack([x for _, x in named_draws], axis=-1))
    median = table.pop("median")
    return table.assign(ess_bulk=bulk, ess_tail=tail, r_hat=r_hat, median=median)


def mixing_columns(fit: Result) -> list[tuple[str, np.ndarray]]:
    """The mixing parameters of Φ's columns, least first, unless all are the same."""
    columns = posterior_of(fit).get("mixing_columns")
    differ = columns is not None and np.ptp(columns.to_numpy(), axis=-1).any()
    return list(elements(posterior_of(fit)["mixing_columns"])) if differ else []


def variable(fit: Result, name: str, lack: str | None = None) -> xr.DataArray:
    """A variable of the posterior, or an error that says what the model lacks."""
    if name not in posterior_of(fit):
        raise InputError(f"This model has no {lack or f'{name} term'}.")
    return posterior_of(fit)[name]


def exponentiated(fit: Result, name: str, interval: float = 0.95) -> dict[str, np.ndarray]:
    """Summarise exp of a term, with the probability that it exceeds 1."""
    key = name, *tails(interval)
    return cached(fit, key, lambda: of_ratios(variable(fit, name), interval))


def of_ratios(logs: xr.DataArray, interval: float) -> dict[str, np.ndarray]:
    """Summarise exp of some draws, with the probability that it exceeds 1."""

    def summarise(_: slice, draws: np.ndarray) -> dict[str, np.ndarray]:
        values = np.exp(np.sort(draws_last(draws, draws.dtype), axis=-1), dtype=float)
        return with_chance(moments(values, interval, is_sorted=True), values > 1)

    return joined(over_blocks(summarise, logs))
