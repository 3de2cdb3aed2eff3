"""The kernels of `ops.py`. Each loop over `k` takes a vector along the last axis at a time.

In the Cholesky factors of many small matrices, that axis counts the matrices. A matrix may be
banded: its entry (a, b) is then at [a, b % bands].
"""

import math

import numpy as np

from mmodels_pymc.linalg.special import log
from mmodels_pymc.linalg.vectors import LANES, Vector, load, store, total, zeros
from mmodels_pymc.native import inlined, kernel

_WIDTH = 2 * LANES
BLOCK = 1024  # So much of the last axis is finished at a time, while it is in the cache.


@kernel
def gaussian_modes(
    precision: np.ndarray,
    score: np.ndarray,
    z: np.ndarray,
    x: np.ndarray,
    log_scale: np.ndarray,
    root: np.ndarray,
    half: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """For the matrices from `start` to `stop`, set x = L⁻ᵀ(L⁻¹ score + z), if precision = L Lᵀ.

    `log_scale[a, n]` becomes −Σ log L[a, a] over the n-th BLOCK of matrices. `root` keeps L, with
    the reciprocals of its diagonal, and `half` keeps L⁻¹ score, both for the gradient.
    """
    size, bands, _ = precision.shape
    for block in range(start, stop, BLOCK):
        end = min(block + BLOCK, stop)
        for a in range(size):
            first = max(a - bands + 1, 0)
            for k in range(block, end, _WIDTH):
                pivot, rest = _get(precision, _row(a, a, bands), k), _get(score, a, k)
                for b in range(first, a):
                    entry = _get(precision, _row(a, b, bands), k)
                    for c in range(first, b):
                        entry -= _get(root, _row(a, c, bands), k) * _get(root, _row(b, c, bands), k)
                    entry *= _get(root, _row(b, b, bands), k)
                    _set(root, _row(a, b, bands), k, entry)
                    pivot, rest = pivot - entry * entry, rest - entry * _get(half, b, k)
                inverse = 1 / math.sqrt(pivot)
                _set(root, _row(a, a, bands), k, inverse)
                _set(half, a, k, rest * inverse)
                _set(x, a, k, rest * inverse + _get(z, a, k))
            log_scale[a, block // BLOCK] = _sum_of_logs(root, _row(a, a, bands), block, end)
        for a in range(size - 1, -1, -1):
            for k in range(block, end, _WIDTH):
                _back_substitute(root, x, x, a, k)


@kernel
def gaussian_modes_pullback(
    root: np.ndarray,
    half: np.ndarray,
    x: np.ndarray,
    x_bar: np.ndarray,
    log_scale_bar: np.ndarray,
    precision_bar: np.ndarray,
    score_bar: np.ndarray,
    z_bar: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Fill the last three arrays with the reverse-mode derivatives of `gaussian_modes`.

    A `bar` is the gradient with respect to its variable. The precision's is lower triangular.
    """
    size, bands, _ = root.shape
    for block in range(start, stop, BLOCK):
        end = min(block + BLOCK, stop)
        for a in range(size):  # z_bar = L⁻¹ x_bar
            for k in range(block, end, _WIDTH):
                value = _get(x_bar, a, k)
                for c in range(max(a - bands + 1, 0), a):
                    value -= _get(root, _row(a, c, bands), k) * _get(z_bar, c, k)
                _set(z_bar, a, k, value * _get(root, _row(a, a, bands), k))
        for a in range(size - 1, -1, -1):
            for k in range(block, end, _WIDTH):
                solved = _back_substitute(root, z_bar, score_bar, a, k)  # score_bar = L⁻ᵀ z_bar
                for b in range(a + 1, bands):
                    _set(precision_bar, _row(a, b, bands), k, zeros(_WIDTH))
                for b in range(a, max(a - bands, -1), -1):
                    # The gradient in L[a, b]: through x, and through the later entries of L.
                    bar = -_get(x, a, k) * _get(z_bar, b, k) - solved * _get(half, b, k)
                    for c in range(b + 1, min(b + bands, size)):
                        later = _get(precision_bar, _row(max(a, c), min(a, c), bands), k)
                        bar -= (2.0 if c == a else 1.0) * later * _get(root, _row(c, b, bands), k)
                    inverse = _get(root, _row(b, b, bands), k)
                    if b == a:
                        bar = (bar - log_scale_bar[a, block // BLOCK] * inverse) / 2
                    _set(precision_bar, _row(a, b, bands), k, bar * inverse)


@kernel
def contraction(
    rows: np.ndarray,
    weights: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    w: np.ndarray,
    out: np.ndarray,
    u_slope: np.ndarray,
    v_slope: np.ndarray,
    w_slope: np.ndarray,
) -> None:
    """Set out[0] = Σ weights[r, k]·u[a, k]·v[b, k]·w[r] over r and k, where (a, b) = rows[r].

    The last three arrays become its derivatives in u, v and w. `weights` is read only once.
    """
    n, out[0], u_slope[:], v_slope[:], w_slope[:] = weights.shape[1], 0.0, 0.0, 0.0, 0.0
    for block in range(0, n, BLOCK):
        for r in range(len(weights)):
            a, b, sums, last = rows[r, 0], rows[r, 1], zeros(_WIDTH), zeros(_WIDTH)
            for k in range(block, min(block + BLOCK, n), _WIDTH):
                weight, left, right = _get(weights, r, k), _get(u, a, k), _get(v, b, k)
                _set(u_slope, a, k, _get(u_slope, a, k) + w[r] * weight * right)
                _set(v_slope, b, k, _get(v_slope, b, k) + w[r] * weight * left)
                sums, last = sums + last, weight * left * right
            part = total(sums, _WIDTH) + total(last, n - k)
            w_slope[r] += part
            out[0] += w[r] * part


@inlined
def _row(a: int, b: int, bands: int) -> int:
    """Return where the entry (a, b) of banded matrices is, along their first two axes as one."""
    return a * bands + (b if b < bands else np.int64(np.uint32(b) % np.uint32(bands)).item())


@inlined
def _get(array: np.ndarray, row: int, k: int) -> Vector:
    """Return the vector that starts at [row, k], with the array's leading axes taken as one."""
    return load(array, row * array.shape[-1] + k, array.shape[-1] - k, zeros(_WIDTH))


@inlined
def _set(array: np.ndarray, row: int, k: int, value: Vector) -> None:
    """Write the vector that starts at [row, k], with the array's leading axes taken as one."""
    store(array, row * array.shape[-1] + k, array.shape[-1] - k, value)


@inlined
def _back_substitute(root: np.ndarray, x: np.ndarray, out: np.ndarray, a: int, k: int) -> Vector:
    """Set and return the vector at [a, k] of out = L⁻ᵀx, whose later rows are already set."""
    size, bands, _ = root.shape
    value = _get(x, a, k)
    for c in range(a + 1, min(a + bands, size)):
        value -= _get(root, _row(c, a, bands), k) * _get(out, c, k)
    value *= _get(root, _row(a, a, bands), k)
    _set(out, a, k, value)
    return value


@inlined
def _sum_of_logs(array: np.ndarray, row: int, first: int, stop: int) -> float:
    """Return Σ log of part of a row, with one logarithm for each product of eight values.

    Such a product is far from overflow at any real scale.
    """
    logs = zeros(_WIDTH)
    for start in range(first, stop, 8 * _WIDTH):
        product = zeros(_WIDTH) + 1
        for k in range(start, min(start + 8 * _WIDTH, stop), _WIDTH):
            product *= _get(array, row, k)
        logs += log(product)
    return total(logs, _WIDTH)
