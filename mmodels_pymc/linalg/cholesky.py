"""A sparse Cholesky factor and its gradient, quick enough to be made anew at every step of NUTS.

The matrix is cut into tiles of 4 × 4, whose products fill the processor's vector registers. Tiles
lie row by row in one flat array. Each column of tiles starts with the one on the diagonal.
Given only the first columns' `starts`, the kernels leave the rest as their Schur complement.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from mmodels_pymc.linalg.tiles import SIDE, TILE
from mmodels_pymc.native import kernel


@kernel
def _unpack(table: np.ndarray) -> tuple[np.ndarray, ...]:
    """The arrays of `Tiles.table`."""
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
    """As `gaussian_modes`, for one sparse matrix. `root` has the diagonal tiles inverted."""
    places, positions, padding, starts, rows, targets = _unpack(table)
    root[:] = 0.0
    for m in range(len(places)):
        root[np.uint64(places[m])] += entries[m]
    for place in padding:
        root[place] = 1.0
    log_scale[0] = factorise(starts, targets, root)
    _spread(positions, score, half)
    forward(starts, rows, root, half)
    values = half.copy()
    for i in range(len(z)):
        values[np.uint64(positions[i])] += z[i]
    backward(starts, rows, root, values)
    for i in range(len(x)):
        x[i] = values[np.uint64(positions[i])]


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
    """The reverse-mode derivative of `sparse_gaussian`."""
    places, positions, _, starts, rows, targets = _unpack(table)
    values, inner, bar = np.empty(len(half)), np.empty(len(half)), np.empty(len(root))
    _spread(positions, x, values)
    _spread(positions, x_bar, inner)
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
        score_bar[m], z_bar[m] = outer[np.uint64(positions[m])], inner[np.uint64(positions[m])]


@kernel
def _at(tile: int, row: int, column: int) -> np.uint64:
    return np.uint64(TILE * tile + SIDE * row + column)


@kernel
def _spread(positions: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0.0
    for i in range(len(values)):
        out[np.uint64(positions[i])] = values[i]


@kernel
def factorise(starts: np.ndarray, targets: np.ndarray, tiles: np.ndarray) -> float:
    """Factorise in place, and return −log|L|."""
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
    """Turn `bar` from the derivative with respect to L into that for the lower triangle."""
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
    """Replace a tile by the inverse of its Cholesky factor, and return its log-determinant."""
    determinant = 1.0
    for a in range(SIDE):
        for b in range(a + 1):
            value = tiles[_at(t, a, b)]
            for c in range(b):
                value -= tiles[_at(t, a, c)] * tiles[_at(t, b, c)]
            tiles[_at(t, a, b)] = value * tiles[_at(t, b, b)] if b < a else 1 / np.sqrt(value)
        determinant *= tiles[_at(t, a, a)]
    for a in range(SIDE):
        for b in range(a):
            value = 0.0
            for c in range(b, a):
                value -= tiles[_at(t, a, c)] * tiles[_at(t, c, b)]
            tiles[_at(t, a, b)], tiles[_at(t, b, a)] = value * tiles[_at(t, a, a)], 0.0
    return np.log(determinant)


@kernel
def _transpose(source: np.ndarray, s: int, target: np.ndarray, t: int) -> None:
    for a in range(SIDE):
        for b in range(SIDE):
            target[_at(t, a, b)] = source[_at(s, b, a)]


@kernel
def forward(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """Apply L⁻¹ in place."""
    for k in range(len(starts) - 1):
        _apply(x, k, tiles, starts[k], x, k, False, False)
        for p in range(starts[k] + 1, starts[k + 1]):
            _apply(x, rows[np.uint64(p)], tiles, p, x, k, False, True)


@kernel
def backward(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """Apply L⁻ᵀ in place."""
    for k in range(len(starts) - 2, -1, -1):
        for p in range(starts[k] + 1, starts[k + 1]):
            _apply(x, k, tiles, p, x, rows[np.uint64(p)], True, True)
        _apply(x, k, tiles, starts[k], x, k, True, False)


@kernel
def backward_many(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """As `backward`, for the SIDE columns of x, in one pass over the factor."""
    for k in range(len(starts) - 2, -1, -1):
        for p in range(starts[k] + 1, starts[k + 1]):
            _product(x, k, tiles, p, x, rows[np.uint64(p)], True, True)
        _product(x, k, tiles, starts[k], x, k, True, False)


def _multiplier(width: int) -> Any:
    """An intrinsic that multiplies a tile by a block of SIDE rows and `width` columns.

    Its arguments are an array and an index for each of out, a and b, and then two constants.
    It sets out to a·b, with a `transposed` if asked, or with `subtract` takes that from out.
    numba does not vectorise loops so short.
    """

    @intrinsic(prefer_literal=True)
    def multiply(
        _: Any, out: Any, o: Any, a: Any, i: Any, b: Any, j: Any, transposed: Any, subtract: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def pointer(n: int, size: int) -> Any:
                data = context.make_array(signature.args[n])(context, builder, arguments[n]).data
                kind = ir.VectorType(ir.DoubleType(), size).as_pointer()
                return builder.gep(builder.bitcast(data, kind), [arguments[n + 1]])

            def pick(vector: Any, places: np.ndarray) -> Any:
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
