"""Cholesky factors of many small matrices at once. The last axis counts the matrices."""

import math

import numpy as np

from mmodels_pymc.native import kernel

_LOG_2 = math.log(2)
_TAYLOR = tuple(1 / math.factorial(n) for n in range(12, -1, -1))


@kernel
def gaussian_modes(
    precision: np.ndarray,
    score: np.ndarray,
    z: np.ndarray,
    x: np.ndarray,
    log_scale: np.ndarray,
    root: np.ndarray,
    half: np.ndarray,
) -> None:
    """For each mode, factorise precision = L Lᵀ, and set x = L⁻ᵀ (L⁻¹ score + z).

    `log_scale[a]` becomes −Σ log L[a, a] over the modes. `root` keeps L, with the reciprocals
    of its diagonal, and `half` keeps L⁻¹ score, both for the gradient.
    """
    size, bands, n = precision.shape
    for a in range(size):
        first = max(a - bands + 1, 0)
        for b in range(first, a + 1):
            entry = _entry(root, a, b)
            _assign(entry, _entry(precision, a, b))
            for c in range(first, b):
                _subtract_product(entry, _entry(root, a, c), _entry(root, b, c))
            if b < a:
                _multiply(entry, _entry(root, b, b))
        pivot = _entry(root, a, a)
        for k in range(n):
            pivot[k] = 1 / np.sqrt(pivot[k])
        log_scale[a] = _sum_of_logs(pivot)
        _assign(half[a], score[a])
    _forward(root, half)
    for a in range(size):
        for k in range(n):
            x[a, k] = half[a, k] + z[a, k]
    _backward(root, x)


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
) -> None:
    """The reverse-mode derivative of `gaussian_modes`, which reads the lower triangle only."""
    size, bands, n = root.shape
    for a in range(size):
        _assign(z_bar[a], x_bar[a])
    _forward(root, z_bar)
    for a in range(size):
        _assign(score_bar[a], z_bar[a])
    _backward(root, score_bar)
    bar = precision_bar  # First the derivative with respect to L, then worked back in place.
    for a in range(size):
        first = max(a - bands + 1, 0)
        for b in range(first, first + bands):
            row, own, pivot = _entry(bar, a, b), log_scale_bar[a] * (a == b), _entry(root, a, a)
            lower = 1.0 * (b <= a)
            for k in range(n):
                row[k] = (
                    -lower * (x[a, k] * z_bar[b, k] + score_bar[a, k] * half[b, k]) - own * pivot[k]
                )
    for a in range(size - 1, -1, -1):
        first = max(a - bands + 1, 0)
        for b in range(a, first - 1, -1):
            entry = _entry(bar, a, b)
            _multiply(entry, _entry(root, b, b))
            if b < a:
                _subtract_product(_entry(bar, b, b), entry, _entry(root, a, b))
            else:
                for k in range(n):
                    entry[k] *= 0.5
            for c in range(first, b):
                _subtract_product(_entry(bar, a, c), entry, _entry(root, b, c))
                _subtract_product(_entry(bar, b, c), entry, _entry(root, a, c))


@kernel
def exponential(x: np.ndarray, out: np.ndarray) -> None:
    """exp as 2ᵏ times a polynomial, to within a few roundings.

    Unlike the C library's, it vectorises.
    """
    bits = out.view(np.int64)
    for i in range(len(x)):
        bits[i] = (np.int64(_binary_exponent(x[i])) + 1023) << 52
    for i in range(len(x)):
        r, series = x[i] - _binary_exponent(x[i]) * _LOG_2, 0.0
        for coefficient in _TAYLOR:
            series = series * r + coefficient
        out[i] = 0.0 if x[i] < -708 else np.inf if x[i] > 709 else out[i] * series


@kernel
def _binary_exponent(x: float) -> float:
    return np.floor(x * (1 / _LOG_2) + 0.5) if abs(x) <= 709 else 0.0


@kernel
def _entry(matrices: np.ndarray, row: int, column: int) -> np.ndarray:
    """Return the entry (row, column) of every banded matrix, as a view."""
    bands = matrices.shape[1]
    return matrices[row, column if column < bands else np.uint32(column) % np.uint32(bands)]


@kernel
def _forward(root: np.ndarray, x: np.ndarray) -> None:
    """Replace x by L⁻¹x."""
    for a in range(len(x)):
        for c in range(max(a - root.shape[1] + 1, 0), a):
            _subtract_product(x[a], _entry(root, a, c), x[c])
        _multiply(x[a], _entry(root, a, a))


@kernel
def _backward(root: np.ndarray, x: np.ndarray) -> None:
    """Replace x by L⁻ᵀx."""
    for a in range(len(x) - 1, -1, -1):
        for c in range(a + 1, min(a + root.shape[1], len(x))):
            _subtract_product(x[a], _entry(root, c, a), x[c])
        _multiply(x[a], _entry(root, a, a))


@kernel
def _assign(out: np.ndarray, a: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = a[k]


@kernel
def _multiply(out: np.ndarray, a: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] *= a[k]


@kernel
def _subtract_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] -= a[k] * b[k]


@kernel
def _sum_of_logs(values: np.ndarray) -> float:
    """Return Σ log(values), with one logarithm for every eight values.

    Their product is far from overflow at any real scale.
    """
    total, whole = 0.0, len(values) // 8 * 8
    for k in range(0, whole, 8):
        product = 1.0
        for m in range(8):
            product *= values[k + m]
        total += np.log(product)
    for k in range(whole, len(values)):
        total += np.log(values[k])
    return total
