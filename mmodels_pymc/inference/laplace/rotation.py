"""The rotation of M, which matters when the columns of Φ have their own mixing parameters.

Reordering the columns, or changing their signs, changes nothing that a fit reports. So the
posterior has K!·2ᴷ copies of itself, and one is enough. Each rotation R keeps the share
Π R[k,k]⁴ / per(R⁴) of its mass, where per is the permanent. The shares of a rotation's copies sum
to 1, so every rotation is covered, and the copy that remains lies about the centre of the chart.
"""

from dataclasses import dataclass

import numpy as np

_MOST_COLUMNS = 12  # The permanent has 2ᴷ terms. Beyond this it is taken as constant.


@dataclass(frozen=True)
class Rotation:
    """Cayley's chart (I − S)⁻¹(I + S) of the rotations, for a skew matrix S, times a `centre`.

    Until it has a centre, every copy keeps its whole mass.
    """

    rank: int
    centre: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The dimension of the chart, K(K − 1)/2."""
        return self.rank * (self.rank - 1) // 2

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rotation at each row of `points`, and the row's log-density.

        The density is the uniform one on rotations, times the share that this copy keeps.
        """
        skew, eye = np.zeros((len(points), self.rank, self.rank)), np.eye(self.rank)
        skew[:, *np.tril_indices(self.rank, -1)] = points / 2
        skew -= skew.transpose(0, 2, 1)
        rotations = np.linalg.solve(eye - skew, eye + skew)
        log_density = -(self.rank - 1) * np.linalg.slogdet(eye + skew)[1]
        if self.centre is None:
            return rotations, log_density
        with np.errstate(divide="ignore"):
            log_density += 4 * np.log(rotations.diagonal(axis1=1, axis2=2).clip(0)).sum(axis=1)
        if self.rank <= _MOST_COLUMNS:
            log_density -= np.log(_permanent(rotations**4))
        return rotations @ self.centre, log_density

    def centred(self, point: np.ndarray) -> "Rotation":
        """Return the chart whose centre is the rotation at a point of this chart."""
        return Rotation(self.rank, self.at(point[None])[0][0])


def _permanent(matrices: np.ndarray) -> np.ndarray:
    """Return the permanent of each matrix in a stack, by Glynn's formula."""
    size = matrices.shape[-1]
    signs = 1 - 2 * (np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1)
    return (signs @ matrices).prod(axis=-1) @ signs.prod(axis=-1) / len(signs)
