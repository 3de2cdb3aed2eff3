"""Any of our distributions as a PyMC random variable.

`pm.CustomDist` would be shorter, but it registers a class that keeps each model in memory for good.
"""

import warnings

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

from mmodels_pymc.arrays import Tensor
from mmodels_pymc.graph.distributions import Distribution, Shape

# The draws are NumPy's, so numba can only call back to them.
warnings.filterwarnings("ignore", "Numba will use object mode to run Stated")


class Stated(RandomVariable):
    """One whole array. Its draws are the distribution's own."""

    __props__ = (*RandomVariable.__props__, "distribution", "shape")

    def __init__(self, distribution: Distribution, shape: Shape, **options: object) -> None:
        super().__init__(**options)
        self.distribution, self.shape = distribution, shape
        self._print_name = (self.name, rf"\operatorname{{{self.name}}}")

    def __str__(self) -> str:
        return f"Stated{{{self.name}}}"

    def _supp_shape_from_params(self, dist_params: object, param_shapes: object = None) -> Shape:
        return self.shape

    def rng_fn(self, rng: np.random.Generator, *arguments: np.ndarray) -> np.ndarray:
        """Draw one array, or a batch of the size that comes last among the arguments."""
        *parameters, size = arguments
        if not self.distribution.proper:
            raise NotImplementedError(f"Cannot sample from the improper prior {self.name}.")
        cores = [x.shape[x.ndim - n :] for x, n in zip(parameters, self.ndims_params, strict=True)]
        batches = (x.shape[: x.ndim - len(core)] for x, core in zip(parameters, cores, strict=True))
        batch = np.broadcast_shapes(*batches) if size is None else tuple(size)
        parameters = [np.broadcast_to(x, batch + c) for x, c in zip(parameters, cores, strict=True)]
        draws = [
            self.distribution.draw(rng, self.shape, *(x[index] for x in parameters))
            for index in np.ndindex(batch)
        ]
        return np.reshape(draws, batch + self.shape)


@_logprob.register(Stated)
def _log_density(
    op: Stated, values: list[Tensor], rng: Tensor, size: Tensor, *parameters: Tensor, **_: object
) -> Tensor:
    """Return the log-density of a `Stated` variable's value, for PyMC."""
    density = op.distribution.log_density(pt.specify_shape(values[0], op.shape), *parameters)
    return density if op.distribution.elementwise else pt.sum(density)


@_support_point.register(Stated)
def _starting_value(
    op: Stated, variable: Tensor, rng: Tensor, size: Tensor, *parameters: Tensor
) -> Tensor:
    """Return the value from which PyMC begins to sample a `Stated` variable."""
    return pt.as_tensor(op.distribution.start(op.shape, *parameters))


class KnownShape(pt.TensorVariable):
    """A variable that tells its shape without being computed.

    `pm.model_to_graphviz` evaluates each shape, which otherwise fails below a flat prior.
    """

    @property
    def shape(self) -> Tensor:
        """The shape, as a constant if the variable's type holds all of it."""
        known = self.type.shape
        return pt.shape(self) if None in known else pt.constant(np.array(known, dtype=np.int64))


def stated(distribution: Distribution, shape: Shape) -> Tensor:
    """Return an unnamed PyMC random variable that has one of our distributions, and a shape."""
    parameters = [pt.as_tensor(x).astype("float64") for x in distribution.parameters]
    cores = [",".join(f"n{p}_{n}" for n in range(x.ndim)) for p, x in enumerate(parameters)]
    inputs = ",".join(f"({core})" for core in cores)
    signature = f"{inputs}->({','.join(f'm{n}' for n in range(len(shape)))})"
    options = {"name": distribution.label, "signature": signature, "dtype": distribution.dtype}
    op = Stated(distribution, shape, **options)
    return op(*parameters, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
