"""Tables of posterior summaries."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from mmodels_pymc.arguments import number
from mmodels_pymc.draws.storage import map_chunks
from mmodels_pymc.errors import InputError
from mmodels_pymc.inference.chain_statistics import parameter_statistics
from mmodels_pymc.inference.result import (
    Result,
    cached,
    is_from_first_release,
    once_per_fit,
    posterior_of,
    stored_draws,
)
from mmodels_pymc.model.quantities import elements, parameters
from mmodels_pymc.model.specification import terms_of
from mmodels_pymc.model.terms.names import Name, named
from mmodels_pymc.resources import allowed_cores
from mmodels_pymc.results.families import given_of, likelihood

_MOST_THREADS = 4  # Each holds a block of draws, and several copies of it.
_TILE = 256  # samples. Each lies in its own page of memory, and so many pages stay in the cache.


def tails(interval: float) -> list[float]:
    """The probabilities that bound an equal-tailed interval."""
    interval = number(interval, "interval", above=0, below=1)
    return [(1 - interval) / 2, (1 + interval) / 2]


def draws_last(draws: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """Lay draws (chain, draw, ...) out as (..., sample), in which order they sort quickly."""
    samples = draws.reshape(draws.shape[0] * draws.shape[1], *draws.shape[2:])
    turned = np.moveaxis(samples, 0, -1)
    if turned.strides[-1] <= turned.itemsize:
        return np.ascontiguousarray(turned, dtype=dtype)
    found = np.empty(turned.shape, dtype)
    for start in range(0, len(samples), _TILE):
        found[..., start : start + _TILE] = turned[..., start : start + _TILE]
    return found


def in_cells(draws: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Pick the masked cells from draws (chain, draw, *cells), as (cell, sample)."""
    draws = np.broadcast_to(draws, (*draws.shape[:2], *cells.shape))
    if cells.all():
        return draws_last(draws).reshape(cells.size, -1)
    return draws_last(draws[:, :, cells])


def moments(
    samples: np.ndarray,
    interval: float,
    threshold: np.ndarray | float | None = None,
    is_sorted: bool = False,
) -> dict[str, np.ndarray]:
    """The `mean`, `sd`, equal-tailed `lower` and `upper`, and `median` along the last axis.

    With a `threshold` there is also `p_exceed`, the share of the samples that are above it.
    """
    ordered = samples if is_sorted else np.sort(samples, axis=-1)
    lower, upper, median = (_quantile(ordered, level) for level in [*tails(interval), 0.5])
    found = {"mean": samples.mean(axis=-1), "sd": samples.std(axis=-1, ddof=1)}
    found |= {"lower": lower, "upper": upper}
    if threshold is not None:
        above = samples - threshold
        found["p_exceed"] = np.where(np.isnan(above[..., 0] + median), np.nan, (above > 0).mean(-1))
    return found | {"median": median}


def _quantile(ordered: np.ndarray, level: float) -> np.ndarray:
    """`np.quantile` along a last axis that is sorted already, with any NaN at its end."""
    below, share = divmod(level * (ordered.shape[-1] - 1), 1)
    between = np.quantile(ordered[..., int(below) : int(below) + 2], share, axis=-1)
    return np.where(np.isnan(ordered[..., -1]), np.nan, between)


def long_tailed(mean: np.ndarray, median: np.ndarray, usual: np.ndarray | float = 1) -> np.ndarray:
    """Whether each mean is over twice its positive median, and above it by `usual`/10."""
    return (median > 0) & (mean > 2 * median) & (mean - median > usual / 10)


def threads() -> int:
    """The number of threads that summarise blocks of draws."""
    return min(allowed_cores(), _MOST_THREADS)


def over_blocks[T](function: Callable[[slice, np.ndarray], T], draws: xr.DataArray) -> list[T]:
    """Call a function on blocks along a variable's first axis after (chain, draw), in threads."""
    return map_chunks(function, draws.variable, threads())


def over_cells(
    fit: Result,
    cells: np.ndarray,
    compute: Callable[..., ArrayLike],
    *arrays: np.ndarray,
    draws: slice = slice(None),
) -> np.ndarray:
    """Apply `compute(log_risk, given, *arrays)` to the masked `cells`, by blocks of areas.

    It gets the log-risks and the family's `Given` as (cell, sample), and each of the `arrays` of
    cells as (cell,). Its result (..., cell) is laid out on the grid, with NaN elsewhere.
    """

    def of_block(areas: slice, block: np.ndarray) -> ArrayLike:
        own = cells[areas]
        given = given_of(fit, areas, draws).map(lambda x: in_cells(x, own))
        return compute(in_cells(block, own), given, *(x[areas][own] for x in arrays))

    values = np.concatenate(over_blocks(of_block, stored_draws(fit).isel(draw=draws)), axis=-1)
    found = np.full((*values.shape[:-1], *cells.shape), np.nan)
    found[..., cells] = values
    return found


def joined(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Concatenate the arrays of each name from a list of dicts, such as one for each block."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def table_of(named_draws: Iterable[tuple[str, np.ndarray]], interval: float) -> pd.DataFrame:
    """Tabulate the `moments` of pairs of a name and its draws (chain, draw), a row for each."""
    names, draws = zip(*named_draws, strict=True)
    stacked = np.stack(draws, axis=-1)
    return pd.DataFrame({"parameter": names, **moments(draws_last(stacked), interval)})


@once_per_fit
def of_parameters(fit: Result, interval: float) -> pd.DataFrame:
    """Tabulate the `moments` of each element of every parameter, such as `beta[income]`."""
    return table_of(parameters(posterior_of(fit)), interval)


def summary(fit: Result, interval: float) -> pd.DataFrame:
    """Tabulate the `moments` of every parameter, with its bulk and tail ESS and its R-hat."""
    return cached(fit, (summary, *tails(interval)), lambda: _summary(fit, interval)).copy()


def _summary(fit: Result, interval: float) -> pd.DataFrame:
    """Tabulate each parameter's mean, sd, interval, ESS, R-hat and median, without caching."""
    named_draws = list(parameters(posterior_of(fit)))
    if not is_from_first_release(fit):
        named_draws += [pair for name in mixing_names(fit) for pair in mixing_columns(fit, name)]
    table = table_of(named_draws, interval)
    r_hat = bulk = tail = np.full(len(table), np.nan)
    if fit.diagnostics.method == "nuts":  # The draws of a Laplace fit form no chains.
        r_hat, bulk, tail = parameter_statistics(np.stack([x for _, x in named_draws], axis=-1))
    median = table.pop("median")
    return table.assign(ess_bulk=bulk, ess_tail=tail, r_hat=r_hat, median=median)


def mixing_names(fit: Result) -> dict[Name, Name]:
    """Map each reported mixing parameter, such as `mixing`, to the variable that it averages.

    That variable has a value for each column of the M-model. Terms whose columns share one value
    are left out.
    """
    posterior, found = posterior_of(fit), {}
    for term in terms_of(fit.model).values():
        own = named("{}_columns", mean := named("{}_mixing", term.name))
        if own in posterior and np.ptp(posterior[own].to_numpy(), axis=-1).any():
            found[mean] = own
    return found


def mixing_columns(fit: Result, mean: str = "mixing") -> list[tuple[str, np.ndarray]]:
    """Return the label and draws of each column's mixing parameter, sorted within draws.

    `mean` names the reported parameter that averages them. The list is empty if they are equal.
    """
    names = (own for name, own in mixing_names(fit).items() if name == mean)
    return [pair for own in names for pair in elements(posterior_of(fit)[own])]


def variable(fit: Result, name: str, lack: str | None = None) -> xr.DataArray:
    """The draws of a variable of the posterior. Without it, say that the model has no `lack`."""
    if name not in posterior_of(fit):
        raise InputError(f"This model has no {lack or f'{name} term'}.")
    return posterior_of(fit)[name]


def exponentiated(fit: Result, name: str, interval: float = 0.95) -> dict[str, np.ndarray]:
    """Return the posterior summaries of exp(term) for a named term, cached on the fit.

    They are the mean, sd, interval, median and P(above 1). Under the identity link they are of the
    term itself, with P(above 0).
    """
    key = name, *tails(interval)
    return cached(fit, key, lambda: of_effect(fit, variable(fit, name), interval))


def of_effect(fit: Result, draws: xr.DataArray, interval: float) -> dict[str, np.ndarray]:
    """The `moments` of the factor exp(u) for draws u of a term, with `p_exceed` of 1.

    Under the identity link they are those of u itself, with `p_exceed` of 0.
    """

    def summarise(_: slice, block: np.ndarray) -> dict[str, np.ndarray]:
        """Summarise exp(u) for a block of draws u, or u itself under the identity link."""
        ordered = np.sort(draws_last(block, block.dtype), axis=-1)
        if likelihood(fit).is_additive:
            return moments(ordered.astype(float), interval, 0, is_sorted=True)
        return moments(np.exp(ordered, dtype=float), interval, 1, is_sorted=True)

    return joined(over_blocks(summarise, draws))
