"""The cost of a gradient on simulated grids: python -m benchmarks.scaling.

Prints one line of JSON.
"""

import json
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from validation.small_maps import small_study

SIZES = {"base": ((25, 32), 5), "areas": ((80, 100), 5), "periods": ((25, 32), 50)}


def main() -> None:
    """Time the sizes in turn, several times over, so that a slow spell falls on all alike."""
    evaluators, memory, times = {}, {}, {name: [] for name in SIZES}
    FlatModel(mm.Model().build(small_study())).log_density()  # Imports are not a cost of size.
    for name, (grid, n_periods) in SIZES.items():
        data = small_study(n_periods, 1, grid=grid)
        tracemalloc.start()
        tape = FlatModel(mm.Model(interaction="IV").build(data)).log_density()
        memory[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        evaluators[name] = (
            tape.evaluator(),
            np.random.default_rng(0).normal(0, 0.5, (30, tape.n_inputs)),
        )
    for _ in range(9):
        for name, (evaluate, points) in evaluators.items():
            start = time.perf_counter()
            evaluate(points)
            times[name].append((time.perf_counter() - start) / len(points) * 1e3)
    print(json.dumps({name: {"ms": np.median(times[name]), "MB": memory[name]} for name in SIZES}))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
