"""Special functions of a `Vector`, several times quicker than the C library's of each number.

Each formula is good to about 1e-14 on ordinary arguments: relatively, or absolutely near a zero of
log Γ or ψ. A vector with any other argument goes to the C library, so that overflow, infinity and
NaN keep their meaning.
"""

import math

from scipy.special import bernoulli

from mmodels_pymc.linalg.vectors import Vector, binary_exponent, every, power_of_two, where
from mmodels_pymc.native import inlined

_LOG_2 = math.log(2)
# log 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH = tuple(1 / n for n in range(29, 0, -2))  # atanh(s) / s, in s² ≤ 1/9.
# The asymptotic series hold from _SHIFT on. Their coefficients come from Bernoulli numbers Bₙ.
_SHIFT = 10
_B = {n: float(bernoulli(14)[n]) for n in range(14, 0, -2)}
_LOG_GAMMA = tuple(b / (n * (n - 1)) for n, b in _B.items())
_DIGAMMA = tuple(b / n for n, b in _B.items())
_TRIGAMMA = tuple(_B.values())


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Evaluate a polynomial, whose highest coefficient is first, by Horner's rule."""
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


@inlined
def exp(x: Vector) -> Vector:
    """eˣ = 2ᵏ·eʳ, where k is whole and |r| ≤ ½ log 2, with Taylor's series for eʳ."""
    if not every(abs(x) < 700):
        return math.exp(x)
    k = math.floor(x * (1 / _LOG_2) + 0.5)
    return power_of_two(k) * _polynomial(_EXP, x - k * _LOG_2_HIGH - k * _LOG_2_LOW)


@inlined
def log(x: Vector) -> Vector:
    """log x = k·log 2 + 2 atanh((m − 1) / (m + 1)), where x = 2ᵏ·m and √½ ≤ m < √2."""
    if not every((x > 1e-300) & (x < 1e300)):
        return math.log(x)
    k = binary_exponent(x * math.sqrt(2))
    m = x * power_of_two(-k)
    s = (m - 1) / (m + 1)
    return k * _LOG_2 + 2 * s * _polynomial(_ATANH[5:], s * s)


@inlined
def log1p(x: Vector) -> Vector:
    """log(1 + x), with a first-order correction for the rounding of 1 + x."""
    u = 1 + x
    return log(u) + where((u > 0) & (u < 2), (x - (u - 1)) / u, 0.0)


@inlined
def sigmoid(x: Vector) -> Vector:
    """The logistic function, 1 / (1 + e⁻ˣ)."""
    return 1 / (1 + exp(-x))


@inlined
def softplus(x: Vector) -> Vector:
    """log(1 + eˣ) = max(x, 0) + 2 atanh(u / (2 + u)), where u = exp(−|x|) cannot overflow."""
    u = exp(-abs(x))
    s = u / (2 + u)
    return where(x > 0, x, 0.0) + 2 * s * _polynomial(_ATANH, s * s)


@inlined
def log_gamma(x: Vector) -> Vector:
    """log |Γ(x)|, by Stirling's series. A small x is first raised by Γ(x + 1) = x·Γ(x)."""
    if not every((x > 0) & (x < 1e300)):
        return math.lgamma(x)
    z, correction = x, 0 * x
    if not every(x >= _SHIFT):
        rising = x
        for i in range(1, _SHIFT):
            rising *= x + i
        z, correction = where(x < _SHIFT, x + _SHIFT, x), log(where(x < _SHIFT, rising, 1.0))
    t = 1 / z
    series = t * _polynomial(_LOG_GAMMA, t * t)
    return (z - 0.5) * log(z) - z + math.log(2 * math.pi) / 2 + series - correction


@inlined
def digamma(x: Vector) -> Vector:
    """ψ(x), by its asymptotic series. A small x is first raised by ψ(x + 1) = ψ(x) + 1/x.

    A negative x is reflected: ψ(x) = ψ(1 − x) − π / tan(πx).
    """
    y = where(x < 0, 1 - x, x)
    z, steps = y, 0 * (y > 0)
    if not every(y >= _SHIFT):
        top, bottom = 2 * y + 1, y * (y + 1)  # Σ 1 / (y + i), as one fraction.
        for i in range(2, _SHIFT):
            top, bottom = top * (y + i) + bottom, bottom * (y + i)
        z, steps = where(y < _SHIFT, y + _SHIFT, y), where(y < _SHIFT, top / bottom, 0.0)
    t = 1 / z
    value = log(z) - 0.5 * t - t * t * _polynomial(_DIGAMMA, t * t) - steps
    return value if every(x >= 0) else where(x < 0, value - math.pi / math.tan(math.pi * x), value)


@inlined
def trigamma(x: Vector) -> Vector:
    """ψ′(x), by its asymptotic series. x is first raised by ψ′(x + 1) = ψ′(x) − 1/x².

    A negative x is reflected: ψ′(x) = π² / sin²(πx) − ψ′(1 − x).
    """
    y = where(x < 0, 1 - x, x)
    t = 1 / (y + _SHIFT)
    value = t * (1 + t * (0.5 + t * _polynomial(_TRIGAMMA, t * t)))
    for i in range(_SHIFT):
        value += 1 / ((y + i) * (y + i))
    if every(x >= 0):
        return value
    root = math.pi / math.sin(math.pi * x)
    return where(x < 0, root * root - value, value)
