"""The banded and the tiled factor, against dense algebra and finite differences."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import sparse

from mmodels_pymc.graph.ops import SparseGaussian, gaussian_modes
from mmodels_pymc.inference.tape.tape import Tape
from mmodels_pymc.linalg.matrices import laplacian, random_walk
from mmodels_pymc.linalg.tiles import Tiles, slots_for
from validation.small_maps import small_study


def assert_draws_from(dense, stored, draw):
    """`draw` takes the stored precision, a score and z, and gives x and its log-Jacobian."""
    rng, size = np.random.default_rng(0), len(dense)
    shapes = stored.shape, (size,), (size,)
    inputs = {pt.tensor(shape=shape): shape for shape in shapes}
    x, log_scale = draw(*inputs)
    total = (pt.sin(x) * rng.normal(size=size)).sum() + 0.7 * log_scale
    tape = Tape(inputs, [x, log_scale, total, *pytensor.grad(total, list(inputs))])

    score = rng.normal(size=size)
    mean, jacobian, *_ = tape(np.r_[stored.ravel(), score, np.zeros(size)])
    np.testing.assert_allclose(mean, np.linalg.solve(dense, score), atol=1e-10)
    assert jacobian == pytest.approx(-np.linalg.slogdet(dense)[1] / 2)
    root = np.array([tape(np.r_[stored.ravel(), 0 * score, z])[0] for z in np.eye(size)])
    np.testing.assert_allclose(root.T @ root, np.linalg.inv(dense), atol=1e-10)

    point = np.r_[stored.ravel(), score, rng.normal(size=size)]
    step = 1e-6 * rng.normal(size=len(point))
    change = (tape(point + step)[2] - tape(point - step)[2]) / 2
    assert np.concatenate(tape(point)[3:], None) @ step == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_a_banded_precision(order):
    walk = random_walk(11, order, scale=False)
    walk = type(walk)(sparse.csr_array(walk.local + sparse.diags_array(np.arange(1.0, 12))))

    def draw(bands, score, z):
        x, log_scale = gaussian_modes(bands[..., None], score[:, None], z[:, None])
        return x[:, 0], log_scale.sum()

    assert walk.bands == order + 1
    assert_draws_from(walk.dense(), walk.banded(walk.bands), draw)


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_sparse_precision_in_tiles(size):
    structure = laplacian(small_study(grid=(5, 5), pieces=True).neighbours)
    rng = np.random.default_rng(size)
    between = np.cov(rng.normal(size=(size, 20))).reshape(size, size)
    dense = np.kron(between, structure.toarray()) + np.diag(rng.uniform(0.1, 2, 25 * size))
    pairs = np.tril(dense).nonzero()
    tiles = Tiles(slots_for(sparse.csr_array(dense)), *pairs)

    def draw(*inputs):
        x, log_scale, *_ = SparseGaussian(tiles)(*inputs)
        return x, log_scale.sum()

    assert_draws_from(dense, dense[pairs], draw)
