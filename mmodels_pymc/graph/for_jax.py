"""Our operations under JAX, for `nuts_sampler="numpyro"`. Importing this registers them.

JAX calls back to the same kernels, and takes their gradients from them too.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from mmodels_pymc.graph.ops import Native, SparseMap, Whitening


def _call(op: Native, inputs: Sequence[jax.Array]) -> Any:
    """Return the output of an operation, or a tuple of several, by a callback from JAX."""
    shapes = [jax.ShapeDtypeStruct(x, np.float64) for x in op.shapes([x.shape for x in inputs])]

    def run(*arrays: Any) -> Any:
        return op.function()(*(np.array(x, dtype=float, order="C") for x in arrays))

    results = shapes[0] if len(shapes) == 1 else tuple(shapes)
    return jax.pure_callback(run, results, *inputs, vmap_method="sequential")


@jax_funcify.register(Native)
def _(op: Native, **_: object) -> Callable[..., Any]:
    function = jax.custom_vjp(lambda *inputs: _call(op, inputs))

    def forward(*inputs: Any) -> tuple[Any, Any]:
        return (outputs := _call(op, inputs)), outputs

    def backward(outputs: Any, bars: Any) -> Any:
        if isinstance(op, SparseMap):
            return (_call(op.transposed, [bars]),)
        assert isinstance(op, Whitening)
        x, _, root, half = outputs
        return _call(op.reverse, [root, half, x, *bars[:2]])

    function.defvjp(forward, backward)
    return function
