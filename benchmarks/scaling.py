"""The cost of a gradient on simulated grids: python -m benchmarks.scaling.

Prints one line of JSON.
"""

import json
import tracemalloc

import mmodels_pymc as mm
from benchmarks.gradients import microseconds
from mmodels_pymc.inference.flat_model import FlatModel
from validation.small_maps import small_study

SIZES = {"base": ((25, 32), 5), "areas": ((80, 100), 5), "periods": ((25, 32), 50)}


def main() -> None:
    """Measure each size's gradient, and the peak memory that building it allocates."""
    densities, memory = {}, {}
    FlatModel(mm.Model().build(small_study())).log_density()  # Imports are not a cost of size.
    for name, (grid, n_periods) in SIZES.items():
        data = small_study(n_periods, 1, grid=grid)
        tracemalloc.start()
        densities[name] = FlatModel(mm.Model(interaction="IV").build(data)).log_density()
        memory[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    print(json.dumps({"µs": microseconds(densities), "MB": memory}))


if __name__ == "__main__":
    main()
