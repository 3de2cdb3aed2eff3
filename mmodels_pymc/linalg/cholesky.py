"""A sparse Cholesky factor and its gradient, quick enough to be made anew at every step of NUTS.

The factorisation H = L Lᵀ is right-looking, on the 4 × 4 tiles of `tiles.py`, whose products fill
the processor's vector registers. `starts`, `rows` and `targets` are those of its `Tiles`.
The factor's diagonal tiles are stored inverted. Given only the first columns' `starts`, the kernels
eliminate only those columns, and leave the Schur complement in the others. A name that ends in
`bar` is a reverse-mode derivative.
"""

from collections.abc import Callable

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from mmodels_pymc.linalg.tiles import SIDE, TILE
from mmodels_pymc.native import kernel


@kernel
def _unpack(table: np.ndarray) -> tuple[np.ndarray, ...]:
    """Split `Tiles.table` into its six arrays."""
    a, b, c, d, e, f = table[:6]
    return table[6:a], table[a:b], table[b:c], table[c:d], table[d:e], table[e:f]


@kernel
def sparse_gaussian(
    table: np.ndarray,
    entries: np.ndarray,
    score: np.ndarray,
    z: np.ndarray,
    x: np.ndarray,
    log_scale: np.ndarray,
    root: np.ndarray,
    half: np.ndarray,
) -> None:
    """Set x = H⁻¹·score + L⁻ᵀz, which is N(H⁻¹·score, H⁻¹) for a standard normal z.

    H = L Lᵀ has the `entries`. This also sets `log_scale` to the log-Jacobian −log|L|, and keeps
    L in `root` and L⁻¹·score in `half`, for the gradient.
    """
    places, slots, padding, starts, rows, targets = _unpack(table)
    root[:] = 0.0
    for m in range(len(places)):
        root[np.uint64(places[m])] += entries[m]
    for place in padding:
        root[place] = 1.0
    log_scale[0] = factorise(starts, targets, root)
    _scatter(slots, score, half)
    forward(starts, rows, root, half)
    values = half.copy()
    for i in range(len(z)):
        values[np.uint64(slots[i])] += z[i]
    backward(starts, rows, root, values)
    for i in range(len(x)):
        x[i] = values[np.uint64(slots[i])]


@kernel
def sparse_gaussian_pullback(
    table: np.ndarray,
    root: np.ndarray,
    half: np.ndarray,
    x: np.ndarray,
    x_bar: np.ndarray,
    log_scale_bar: np.ndarray,
    entries_bar: np.ndarray,
    score_bar: np.ndarray,
    z_bar: np.ndarray,
) -> None:
    """Set the last three arguments to the reverse-mode derivatives of `sparse_gaussian`."""
    places, slots, _, starts, rows, targets = _unpack(table)
    values, inner, bar = np.empty(len(half)), np.empty(len(half)), np.empty(len(root))
    _scatter(slots, x, values)
    _scatter(slots, x_bar, inner)
    forward(starts, rows, root, inner)
    outer = inner.copy()
    backward(starts, rows, root, outer)
    for k in range(len(starts) - 1):
        for p in range(starts[k], starts[k + 1]):
            for a in range(SIDE):
                i = np.uint64(SIDE * rows[np.uint64(p)] + a)
                for b in range(SIDE):
                    j = np.uint64(SIDE * k + b)
                    bar[_at(p, a, b)] = -values[i] * inner[j] - outer[i] * half[j]
    factorise_pullback(starts, targets, root, bar, log_scale_bar[0])
    for m in range(len(places)):
        entries_bar[m] = bar[np.uint64(places[m])]
    for m in range(len(x)):
        score_bar[m], z_bar[m] = outer[np.uint64(slots[m])], inner[np.uint64(slots[m])]


@kernel
def _at(tile: int, row: int, column: int) -> np.uint64:
    """Return the place of an entry of a tile. Unsigned, it needs no check for a negative index."""
    return np.uint64(TILE * tile + SIDE * row + column)


@kernel
def _scatter(slots: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Set out[slots] = values, and the rest of `out` to zero."""
    out[:] = 0.0
    for i in range(len(values)):
        out[np.uint64(slots[i])] = values[i]


@kernel
def factorise(starts: np.ndarray, targets: np.ndarray, tiles: np.ndarray) -> float:
    """Overwrite H with its Cholesky factor L. Return −log|L|, or NaN if H is not definite."""
    work, log_scale, update = np.zeros(2 * TILE), 0.0, 0
    for k in range(len(starts) - 1):
        pivot, end = starts[k], starts[k + 1]
        log_scale += _invert_root(tiles, pivot)
        _transpose(tiles, pivot, work, 0)
        for p in range(pivot + 1, end):
            _product(tiles, p, tiles, p, work, 0, False, False)
        for q in range(pivot + 1, end):
            _transpose(tiles, q, work, 1)
            for p in range(q, end):
                _product(tiles, targets[np.uint64(update)], tiles, p, work, 1, False, True)
                update += 1
    return log_scale


@kernel
def factorise_pullback(
    starts: np.ndarray, targets: np.ndarray, tiles: np.ndarray, bar: np.ndarray, scale_bar: float
) -> None:
    """Turn `bar` in place from a derivative in L into one in the lower triangle of H = L Lᵀ.

    `tiles` holds L, and `scale_bar` is the derivative in −log|L|. Since ∂log|H|/∂H = H⁻¹, this also
    gives the entries of H⁻¹ on the factor's pattern, at about twice the cost of factorising.
    """
    work, update = np.zeros(2 * TILE), len(targets)
    for k in range(len(starts) - 2, -1, -1):
        pivot, end = starts[k], starts[k + 1]
        for q in range(end - 1, pivot, -1):
            for p in range(end - 1, q - 1, -1):
                update -= 1
                _product(bar, p, bar, targets[np.uint64(update)], tiles, q, False, True)
                _product(bar, q, bar, targets[np.uint64(update)], tiles, p, True, True)
        for p in range(pivot + 1, end):
            _product(bar, p, bar, p, tiles, pivot, False, False)
            _product(bar, pivot, bar, p, tiles, p, True, True)
        # For the diagonal tile it is L⁻ᵀ S L⁻¹, where S mirrors the lower triangle of Lᵀ·bar.
        for b in range(SIDE):
            for a in range(SIDE):
                work[_at(0, a, b)] = 0.0
            for a in range(SIDE - 1, b - 1, -1):
                value = bar[_at(pivot, a, b)]
                for c in range(a + 1, SIDE):
                    value -= tiles[_at(pivot, c, a)] * work[_at(0, c, b)]
                work[_at(0, a, b)] = value / tiles[_at(pivot, a, a)]
        for a in range(SIDE):
            work[_at(0, a, a)] -= scale_bar
            for b in range(a):
                work[_at(0, b, a)] = work[_at(0, a, b)]
        _product(work, 1, work, 0, tiles, pivot, False, False)
        _product(bar, pivot, tiles, pivot, work, 1, True, False)
        for a in range(SIDE):
            bar[_at(pivot, a, a)] /= 2
            for b in range(a):
                bar[_at(pivot, b, a)] = 0.0


@kernel
def _invert_root(tiles: np.ndarray, t: int) -> float:
    """Replace tile t by L⁻¹, for its own Cholesky factor L, and return log|L⁻¹|."""
    determinant = 1.0
    for a in range(SIDE):
        for b in range(a + 1):
            value = tiles[_at(t, a, b)]
            for c in range(b):
                value -= tiles[_at(t, a, c)] * tiles[_at(t, b, c)]
            tiles[_at(t, a, b)] = value * tiles[_at(t, b, b)] if b < a else 1 / np.sqrt(value)
        determinant *= tiles[_at(t, a, a)]
    _invert_triangle(tiles, t)
    return np.log(determinant)


@kernel
def _invert_triangle(tiles: np.ndarray, t: int) -> None:
    """Invert the lower triangular tile t in place. Its diagonal has been inverted already."""
    for a in range(SIDE):
        for b in range(a):
            value = 0.0
            for c in range(b, a):
                value -= tiles[_at(t, a, c)] * tiles[_at(t, c, b)]
            tiles[_at(t, a, b)], tiles[_at(t, b, a)] = value * tiles[_at(t, a, a)], 0.0


@kernel
def restore_diagonal(starts: np.ndarray, tiles: np.ndarray) -> None:
    """Invert a factor's diagonal tiles back, so that `tiles` holds the entries of L itself."""
    for t in starts[:-1]:
        for a in range(SIDE):
            tiles[_at(t, a, a)] = 1 / tiles[_at(t, a, a)]
        _invert_triangle(tiles, t)


@kernel
def _transpose(source: np.ndarray, s: int, target: np.ndarray, t: int) -> None:
    """Set tile t of `target` to the transpose of tile s of `source`."""
    for a in range(SIDE):
        for b in range(SIDE):
            target[_at(t, a, b)] = source[_at(s, b, a)]


@kernel
def forward(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with L⁻¹x. x is a vector, or a matrix with SIDE columns."""
    for k in range(len(starts) - 1):
        _apply(x, k, tiles, starts[k], x, k, False, False)
        for p in range(starts[k] + 1, starts[k + 1]):
            _apply(x, rows[np.uint64(p)], tiles, p, x, k, False, True)


@kernel
def backward(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with L⁻ᵀx. x is a vector, or a matrix with SIDE columns."""
    for k in range(len(starts) - 2, -1, -1):
        for p in range(starts[k] + 1, starts[k + 1]):
            _apply(x, k, tiles, p, x, rows[np.uint64(p)], True, True)
        _apply(x, k, tiles, starts[k], x, k, True, False)


@kernel
def subtract_border(
    starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    """Subtract L·z from `out`, in the rows that were not eliminated. Both are as x in `forward`."""
    for k in range(len(starts) - 1):
        p = starts[k + 1] - 1
        while rows[p] >= len(starts) - 1:
            _apply(out, rows[p], tiles, p, z, k, False, True)
            p -= 1


def _multiplier(flat_width: int) -> Callable[..., None]:
    """Return the intrinsic multiply(out, o, a, i, b, j, transposed, subtract).

    It sets out[o] = a[i]·b[j], or with `subtract` takes that product from out[o]. a[i] is a tile,
    which may be `transposed`. out[o] and b[j] are blocks of SIDE rows, with `flat_width` columns
    if `out` is flat, and otherwise SIDE. numba does not vectorise loops so short.
    """

    @intrinsic(prefer_literal=True)
    def multiply(
        _: object,
        out: numba.types.Array,
        o: numba.types.Integer,
        a: numba.types.Array,
        i: numba.types.Integer,
        b: numba.types.Array,
        j: numba.types.Integer,
        transposed: numba.types.Literal,
        subtract: numba.types.Literal,
    ) -> tuple[Signature, Callable[..., ir.Value]]:
        width = flat_width if out.ndim == 1 else SIDE

        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
        ) -> ir.Value:
            def pointer(n: int, size: int) -> ir.Value:
                data = context.make_array(signature.args[n])(context, builder, args[n]).data
                kind = ir.VectorType(ir.DoubleType(), size).as_pointer()
                return builder.gep(builder.bitcast(data, kind), [args[n + 1]])

            def pick(vector: ir.Value, places: np.ndarray) -> ir.Value:
                mask = ir.VectorType(ir.IntType(32), places.size)(places.tolist())
                return builder.shuffle_vector(vector, vector, mask)

            size, (rows, columns) = SIDE * width, np.divmod(np.arange(SIDE * width), width)
            left, right = (builder.load(pointer(*x), align=8) for x in ((2, TILE), (4, size)))
            total = builder.load(pointer(0, size), align=8) if subtract.literal_value else None
            for c in range(SIDE):
                places = SIDE * c + rows if transposed.literal_value else SIDE * rows + c
                term = builder.fmul(
                    pick(left, places), pick(right, width * c + columns), flags=["contract"]
                )
                combine = builder.fsub if subtract.literal_value else builder.fadd
                total = term if total is None else combine(total, term, flags=["contract"])
            builder.store(total, pointer(0, size), align=8)
            return context.get_dummy_value()

        return numba.void(out, o, a, i, b, j, transposed, subtract), generate

    return multiply


_product, _apply = _multiplier(SIDE), _multiplier(1)
