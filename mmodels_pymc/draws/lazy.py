"""Arrays of draws that a fit does not hold, but derives from others when they are read."""

import zlib
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.backends.locks import SerializableLock
from xarray.core import indexing

from mmodels_pymc.draws import storage
from mmodels_pymc.model.families import Family
from mmodels_pymc.model.families.family import likelihood_of
from mmodels_pymc.model.families.likelihood import Given

type Block = tuple[slice, ...]


class Derived(BackendArray):
    """A lazy array of float32. A part is computed each time it is read, and the whole only once.

    Attributes
    ----------
    sources : dict
        The variables of the posterior that the array is derived from.
    extra : dict
        Any other variables that the array is derived from, which a fit file must also store.
    """

    dtype = np.dtype(np.float32)

    def __init__(
        self,
        sizes: Mapping[str, int],
        sources: dict[str, xr.Variable],
        extra: dict[str, xr.Variable],
    ) -> None:
        self.dims, self.shape = tuple(sizes), tuple(sizes.values())
        self.sources, self.extra = sources, extra
        self._whole: np.ndarray | None = None
        self._checksum, self._lock = 0, SerializableLock()

    def part(self, block: Block) -> np.ndarray:
        """Compute the values in a block."""
        raise NotImplementedError

    def whole(self) -> np.ndarray:
        """Compute all the values."""
        return self.part((slice(None),) * self.ndim)

    def is_cheap(self, lengths: list[int]) -> bool:
        """Whether to compute a block of this shape alone, and not keep the whole."""
        return prod(lengths) < self.size

    def variable(self) -> xr.Variable:
        """Wrap this array in an xarray variable that computes values only when they are read."""
        lazy: Any = _Indexed(self)
        return xr.Variable(self.dims, indexing.CopyOnWriteArray(lazy))

    @staticmethod
    def behind(variable: xr.Variable) -> "Derived | None":
        """Return the `Derived` that a variable wraps, or None if it was loaded, cut or changed."""
        found = lazy_source(variable)
        if not isinstance(found, Derived) or variable.dims != found.dims:
            return None
        return found if found._whole is None or _checksum(found._whole) == found._checksum else None

    def follows_from(self, posterior: Mapping[Any, xr.Variable]) -> bool:
        """Whether a posterior still has all of this array's `sources`, with the same values."""
        return all(
            name in posterior and (_held(x) is _held(posterior[name]) or x.equals(posterior[name]))
            for name, x in self.sources.items()
        )

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        """Return the values at a basic index, computed alone or cut from the whole array."""
        block = tuple(k if isinstance(k, slice) else slice(k, k + 1 or None) for k in key)
        lengths = [len(range(n)[k]) for n, k in zip(self.shape, block, strict=True)]
        if self._whole is None and self.is_cheap(lengths):
            values = self.part(block) if all(lengths) else np.empty(lengths, self.dtype)
            return values[tuple(slice(None) if isinstance(k, slice) else 0 for k in key)]
        with self._lock:
            if self._whole is None:
                whole = self.whole()
                self._checksum, self._whole = _checksum(whole), whole
        return self._whole[key]


class _Indexed(indexing.LazilyIndexedArray):
    __slots__ = ()

    def transpose(self, order: tuple[int, ...]) -> np.ndarray:
        """Load the array and transpose it. A lazy transpose would store indices for each value."""
        return self.get_duck_array().transpose(order)


def lazy_source(variable: xr.Variable) -> BackendArray | None:
    """Return the lazy array that a variable wraps, or None if it was loaded, cut or changed."""
    lazy = _held(variable)
    if not isinstance(lazy, indexing.LazilyIndexedArray) or lazy.shape != lazy.array.shape:
        return None
    is_all = all(isinstance(k, slice) and k.step in (None, 1) for k in lazy.key.tuple)
    return lazy.array if is_all else None


def _held(variable: xr.Variable) -> object:
    """Return the array inside a variable's caching wrappers, without loading its values."""
    array: Any = variable._data
    while isinstance(array, indexing.MemoryCachedArray | indexing.CopyOnWriteArray):
        array = array.array
    return array


def _checksum(draws: np.ndarray) -> int:
    """Return the CRC-32 of an array, which may be on disk."""
    total, flat = 0, draws.reshape(-1)
    for start in range(0, len(flat), storage.CHUNK):
        total = zlib.crc32(flat[start : start + storage.CHUNK].data, total)
        storage.release(draws)
    return total


def predictor(family: Family, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """η in double precision, from draws of the `predictor_sources` that broadcast together."""
    likelihood = likelihood_of(family)
    return likelihood.eta(draws[likelihood.variable].astype(float), given_by(family, draws))


def given_by(family: Family, draws: Mapping[str, np.ndarray]) -> Given:
    """The family's predictors on the scales of their links, from their variables' draws."""
    predictors = likelihood_of(family).predictors
    return Given((x.name, x.linear(draws[x.variable].astype(float))) for x in predictors)


def predictor_sources(family: Family) -> list[str]:
    """The variables of a posterior that give η. The first has a value in each cell."""
    likelihood = likelihood_of(family)
    return [likelihood.variable, *(each.variable for each in likelihood.predictors)]


def read_block(variable: xr.Variable, block: Mapping[str, slice]) -> np.ndarray:
    """Read the slices that `block` names from a variable, with length 1 on any axis it lacks."""
    values = storage.read(np.asarray(variable[tuple(block[str(dim)] for dim in variable.dims)]))
    return values[tuple(slice(None) if dim in variable.dims else None for dim in block)]
