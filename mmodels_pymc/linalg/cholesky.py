"""A sparse Cholesky factor and its gradient, quick enough to be made anew at every step of NUTS.

The factorisation H = L Lᵀ is right-looking, on the 4 × 4 tiles of `tiles.py`, whose products fill
the processor's vector registers. `starts`, `rows` and `targets` are those of its `Tiles`.
The factor's diagonal tiles are stored inverted. Given only the first columns' `starts`, the kernels
eliminate only those columns, and leave the Schur complement in the others. A name that ends in
`bar` is a reverse-mode derivative.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mmodels_pymc.linalg.tiles import SIDE, TILE
from mmodels_pymc.linalg.vectors import Vector, load, zeros
from mmodels_pymc.native import inlined, kernel

_FUSED = ["contract"]  # A product and a sum may be rounded once.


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
    log_scale, update = 0.0, 0
    for k in range(len(starts) - 1):
        pivot, end = starts[k], starts[k + 1]
        log_scale += _invert_root(tiles, pivot)
        inverse = _transposed(_tile(tiles, pivot))
        for p in range(pivot + 1, end):
            _put(tiles, p, _times(_tile(tiles, p), inverse))
        for q in range(pivot + 1, end):
            right = -_transposed(_tile(tiles, q))
            for p in range(q, end):
                target = targets[np.uint64(update)]
                _put(tiles, target, _plus_product(_tile(tiles, target), _tile(tiles, p), right))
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
    work, update = np.zeros(TILE), len(targets)
    for k in range(len(starts) - 2, -1, -1):
        pivot, end = starts[k], starts[k + 1]
        for q in range(end - 1, pivot, -1):
            right, own = -_tile(tiles, q), zeros(TILE)
            for p in range(end - 1, q - 1, -1):
                update -= 1
                target = _tile(bar, targets[np.uint64(update)])
                _put(bar, p, _plus_product(_tile(bar, p), target, right))
                own += _times(_transposed(target), _tile(tiles, p))
            _put(bar, q, _tile(bar, q) - own)
        inverse, own = _tile(tiles, pivot), _tile(bar, pivot)
        for p in range(pivot + 1, end):
            _put(bar, p, _times(_tile(bar, p), inverse))
            own -= _times(_transposed(_tile(bar, p)), _tile(tiles, p))
        _put(bar, pivot, own)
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
        _put(bar, pivot, _times(_transposed(inverse), _times(_tile(work, 0), inverse)))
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
def forward(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with L⁻¹x. x is a vector, or a matrix with SIDE columns."""
    for k in range(len(starts) - 1):
        solved = _times(_tile(tiles, starts[k]), _block(x, k))
        _put(x, k, solved)
        for p in range(starts[k] + 1, starts[k + 1]):
            row = rows[np.uint64(p)]
            _put(x, row, _block(x, row) - _times(_tile(tiles, p), solved))


@kernel
def backward(starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, x: np.ndarray) -> None:
    """Overwrite x with L⁻ᵀx. x is a vector, or a matrix with SIDE columns."""
    for k in range(len(starts) - 2, -1, -1):
        own = _block(x, k)
        for p in range(starts[k] + 1, starts[k + 1]):
            own -= _times(_transposed(_tile(tiles, p)), _block(x, rows[np.uint64(p)]))
        _put(x, k, _times(_transposed(_tile(tiles, starts[k])), own))


@kernel
def subtract_border(
    starts: np.ndarray, rows: np.ndarray, tiles: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    """Subtract L·z from `out`, in the rows that were not eliminated. Both are as x in `forward`."""
    for k in range(len(starts) - 1):
        p = starts[k + 1] - 1
        while rows[p] >= len(starts) - 1:
            _put(out, rows[p], _block(out, rows[p]) - _times(_tile(tiles, p), _block(z, k)))
            p -= 1


@inlined
def _tile(tiles: np.ndarray, t: int) -> Vector:
    """Return tile t, row by row, as one value that can stay in the processor's registers."""
    return load(tiles, TILE * t, TILE, zeros(TILE))


@inlined
def _block(x: np.ndarray, k: int) -> Vector:
    """Return group k of SIDE rows of a vector, or of a matrix with SIDE columns."""
    if x.ndim == 1:
        return load(x, SIDE * k, SIDE, zeros(SIDE))
    return _tile(x, k)


@intrinsic
def _put(_: object, array: Any, index: Any, value: Any) -> Any:
    """Store a `_tile` or a `_block` at its index in an array."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        data = context.make_array(array)(context, builder, values[0]).data
        blocks = builder.bitcast(data, value.llvm.as_pointer())
        builder.store(values[2], builder.gep(blocks, [values[1]]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, value), generate


def _pick(builder: ir.IRBuilder, vector: ir.Value, lanes: np.ndarray) -> ir.Value:
    """Emit vector[lanes]."""
    mask = ir.VectorType(ir.IntType(32), lanes.size)(lanes.ravel().tolist())
    return builder.shuffle_vector(vector, vector, mask)


@intrinsic
def _transposed(_: object, tile: Any) -> Any:
    """Return the transpose of a `_tile`."""
    lanes = np.arange(TILE).reshape(SIDE, SIDE).T
    return tile(tile), lambda _, builder, signature, values: _pick(builder, values[0], lanes)


def _emit_product(builder: ir.IRBuilder, total: ir.Value, a: ir.Value, b: ir.Value) -> ir.Value:
    """Emit total + a·b for a tile a and blocks of SIDE rows, as SIDE fused multiply-adds."""
    width = b.type.count // SIDE
    rows, columns = np.divmod(np.arange(b.type.count), width)
    for c in range(SIDE):
        left, right = _pick(builder, a, SIDE * rows + c), _pick(builder, b, width * c + columns)
        total = builder.fadd(total, builder.fmul(left, right, flags=_FUSED), flags=_FUSED)
    return total


@intrinsic
def _times(_: object, tile: Any, block: Any) -> Any:
    """Return the matrix product of a `_tile` and a `_block`, which may be a tile too."""
    zero = block.llvm(-0.0)
    return block(tile, block), lambda _, builder, __, values: _emit_product(builder, zero, *values)


@intrinsic
def _plus_product(_: object, total: Any, tile: Any, block: Any) -> Any:
    """Return total + tile·block, in fewer instructions than `_times` and a sum."""
    return block(total, tile, block), lambda _, builder, __, values: _emit_product(builder, *values)
