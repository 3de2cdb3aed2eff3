"""The exponentials of a block of draws.

They are the largest cost of a table of risks. NumPy takes them one at a time in double precision,
unless the processor has AVX-512.
"""

import numpy as np

from mmodels_pymc.linalg import special
from mmodels_pymc.linalg.vectors import LANES, load, store, zeros
from mmodels_pymc.native import kernel

_FEWEST = 2**15  # Fewer values do not repay the loading of a kernel.
_WIDTH = 2 * LANES


def exponentials(x: np.ndarray) -> np.ndarray:
    """Return `np.exp(x)`, to a relative 10⁻¹⁵. Many contiguous doubles take a vector kernel."""
    if np.size(x) < _FEWEST or type(x) is not np.ndarray:
        return np.exp(x)
    if x.dtype != np.float64 or not x.flags.carray:
        return np.exp(x)
    out = np.empty(x.shape)
    _fill(x.ravel(), out.ravel())
    return out


@kernel
def _fill(x: np.ndarray, out: np.ndarray) -> None:
    """Set out = exp(x), for flat arrays."""
    n, zero = len(x), zeros(_WIDTH)
    for i in range(0, n, _WIDTH):
        store(out, i, n - i, special.exp(load(x, i, n - i, zero)))
