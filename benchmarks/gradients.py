"""Each family's gradient under the main model: python -m benchmarks.gradients COUNTS MAP

Prints one line of JSON.
"""

import json
import sys
import time
from collections.abc import Mapping

import numpy as np

import mmodels_pymc as mm
from mmodels_pymc.inference.flat_model import FlatModel
from mmodels_pymc.inference.tape.function import Function
from mmodels_pymc.resources import one_blas_thread

_SHARE_RECORDED = mm.Prior("Normal", mu=1, sigma=0.5)
OF_COUNTS = {
    **{x: x for x in ("poisson", "negative-binomial", "normal-poisson", "zero-inflated-poisson")},
    "zero-inflated-negative-binomial": mm.ZeroInflated("negative-binomial"),
    "under-reported": mm.UnderReported(intercept=_SHARE_RECORDED),
}
OF_TRIALS = "binomial", "beta-binomial"


def microseconds(densities: Mapping[str, Function]) -> dict[str, float]:
    """Return the median CPU time of each gradient, over several turns of them all."""
    rng, times = np.random.default_rng(0), {name: list[float]() for name in densities}
    runs = {x: (f.evaluator(), rng.normal(0, 0.5, (30, f.n_inputs))) for x, f in densities.items()}
    with one_blas_thread():
        for _ in range(15):
            for name, (evaluate, points) in runs.items():
                start = time.process_time()
                evaluate(points)
                times[name].append((time.process_time() - start) / len(points) * 1e6)
    return {name: float(np.median(each)) for name, each in times.items()}


def main(*files: str) -> None:
    """Time the families. The Gaussian's values are the square roots of the counts' ratios to E."""
    counts, trials = mm.read_data(*files), mm.read_data(*files, trials="population")
    table = counts.to_frame().eval("y = sqrt(observed / expected)").eval("v = 0.25 / expected")
    values = table[["area", "time", "outcome", "y", "v"]]
    cases = {name: (family, counts) for name, family in OF_COUNTS.items()}
    cases |= {name: (name, trials) for name in OF_TRIALS}
    cases["gaussian"] = "gaussian", mm.read_data(values, files[1], value="y", variance="v")
    densities = {
        name: FlatModel(mm.Model(effects="fixed", family=family).build(data)).log_density()
        for name, (family, data) in cases.items()
    }
    print(json.dumps({"µs": microseconds(densities)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
