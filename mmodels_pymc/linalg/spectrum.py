"""Eigenvalues, for log-determinants and PC priors; on a large map, a stand-in for them."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.special import expit

from mmodels_pymc.arrays import Tensor, log
from mmodels_pymc.linalg import matrices
from mmodels_pymc.linalg.factor import Pattern


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues in ascending order, each counted a number of times that need not be whole."""

    values: np.ndarray
    counts: np.ndarray

    def joined(self, values: np.ndarray) -> "Spectrum":
        """Return this spectrum with the further eigenvalues `values` put first, each once."""
        return Spectrum(np.r_[values, self.values], np.r_[np.ones(len(values)), self.counts])

    def log_det(self, theta: Tensor, rest: Tensor) -> Tensor:
        """Σ log(θ·e + rest) over the eigenvalues e, for one θ or for each of several."""
        values, counts = (x[:, None] if getattr(theta, "ndim", 0) else x for x in astuple(self))
        return (counts * log(theta * values + rest)).sum(axis=0)


def positive_spectrum(matrix: sparse.csr_array, n_zeros: int) -> Spectrum:
    """The non-zero eigenvalues of a positive semi-definite matrix with `n_zeros` zero ones."""
    if matrix.shape[0] <= matrices.DENSE_LIMIT:
        values = np.linalg.eigvalsh(matrix.toarray())[n_zeros:]
        return Spectrum(values, np.ones(len(values)))
    return _quadrature(matrix, n_zeros)


def _quadrature(matrix: sparse.csr_array, n_zeros: int) -> Spectrum:
    """Find a few weighted values with the same Σ log|e + s| as the eigenvalues e, at every shift s.

    The model sees the spectrum only through such sums. Each is the log-determinant of a sparse
    matrix, so they are tabulated at shifts on both sides of the spectrum and matched by
    non-negative least squares.
    """
    pattern = Pattern(matrix)
    loaded = pattern.load(matrix)
    below, above = 0.0, 1.001 * abs(matrix).sum(axis=1).max()
    for _ in range(42):  # Bisect for the largest eigenvalue.
        middle = (below + above) / 2
        definite = (pattern.factorise(-loaded, middle).pivots > 0).all()
        below, above = (below, middle) if definite else (middle, above)
    nodes = above * np.r_[expit(np.linspace(-20, 12, 800)), 1]
    steps = above * np.geomspace(1e-8, 1e3, 90)
    shifts = np.r_[steps, -above - steps[15::2]]
    log_dets = [pattern.factorise(np.sign(s) * loaded, abs(s)).log_det for s in shifts]
    targets = log_dets - matrix.shape[0] * np.log(abs(shifts))
    design = np.log1p(nodes / shifts[:, None])
    # Each row is scaled to unit size, and a last one fixes the number of eigenvalues.
    design = np.r_[design, np.ones((1, len(nodes)))]
    targets = np.r_[targets, matrix.shape[0] - n_zeros]
    size = abs(design).max(axis=1)
    counts = nnls(design / size[:, None], targets / size, maxiter=200 * len(nodes))[0]
    kept = (counts > 0) | (nodes == above)
    return Spectrum(nodes[kept], counts[kept])
