"""Stan beside a fit of ours: python -m benchmarks.stan PROGRAM FIT SEED [OPTION ...]

PROGRAM is what `compiled` makes, FIT a folder of results, and each OPTION goes to Stan's `sample`.
Prints one line of JSON.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from benchmarks.bench import SEEDS, Bench, ess_per_second, ratio
from benchmarks.measure import python
from mmodels_pymc.inference.chain_statistics import chain_statistics
from mmodels_pymc.model.quantities import names
from validation.harness import Row

MODEL = Path(__file__).with_name("main.stan")
CHAINS, CORES = 4, 2
# Of about 4,000 normal errors in each of five runs, one is larger in 1% of benchmarks.
MOST_GAP = 5
_FIGURES = {"Least bulk ESS": "ess", "Largest R-hat": "max_r_hat", "Divergences": "divergences"}


def cmdstan() -> str:
    """The folder that CMDSTAN names. Stop if it is missing."""
    home = os.environ.get("CMDSTAN", "")
    if not home or not Path(home, "makefile").is_file():
        sys.exit(
            f"The comparison with Stan needs CmdStan, and CMDSTAN={home!r} is not its folder. "
            "Install the conda-forge package cmdstan, and run this in its environment. Or name "
            "other parts than stan."
        )
    return home


def compiled(folder: Path) -> Path:
    """Compile a copy of the Stan model in a folder."""
    program = Path(shutil.copyfile(MODEL, folder / MODEL.name)).with_suffix("")
    _run(["make", "-C", cmdstan(), program])
    return program


def beside_main_fit(bench: Bench) -> list[Row]:
    """The main fit and Stan's by turns, with medians over the seeds."""
    program, ours, theirs = compiled(bench.scratch), [], []
    for seed in SEEDS:
        ours.append(bench.main_fit(bench.sources[1], seed, out=(out := bench.scratch / str(seed))))
        theirs.append(python("-m", "benchmarks.stan", program, out, seed))
    rows = [ratio("Sampling", ess_per_second(ours), ess_per_second(theirs), "ESS/s", least=100)]
    for name, key in _FIGURES.items():
        medians = (f"{median(x.figures[key] for x in own):.4g}" for own in (ours, theirs))
        rows.append(Row(name, dict(zip(("Measured", "Against"), medians, strict=True))))
    gap = max(each.figures["gap"] for each in theirs)
    rows.append(row := Row("Largest gap in a mean, in standard errors"))
    row.require("Measured", f"{gap:.1f} (≤ {MOST_GAP})", gap <= MOST_GAP)
    return rows


def _run(command: list[object]) -> None:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stdout}\n{done.stderr}")


def inputs(data: mm.Data) -> dict[str, object]:
    """The data as the Stan program declares them. Within an outcome, time varies fastest."""
    n_areas, n_periods, n_outcomes = data.shape
    steps = np.diff(np.eye(n_periods), axis=0)
    values, vectors = np.linalg.eigh(steps.T @ steps)
    first, second = data.neighbours.pairs.T + 1
    arrays = {
        "a": first,
        "b": second,
        "y": data.observed.reshape(-1, n_outcomes).T.astype(int),
        "log_expected": np.log(data.expected).reshape(-1, n_outcomes).T,
        "walk": vectors[:, 1:] / np.sqrt(values[1:]),
    }
    sizes = {"I": n_areas, "T": n_periods, "J": n_outcomes, "E": len(first)}
    return sizes | {name: x.tolist() for name, x in arrays.items()}


def sample(
    program: Path, data: mm.Data, seed: int, options: list[str]
) -> tuple[list[pd.DataFrame], float]:
    """Each chain's draws, and the seconds from the start of the first to the end of the last."""
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "data.json")).write_text(json.dumps(inputs(data)))
        files = [Path(folder, f"{chain}.csv") for chain in range(1, CHAINS + 1)]
        # By default each σ would start near 50, the middle of its range, and no chain would move.
        (first := Path(folder, "init.json")).write_text(
            json.dumps({"sigma": [0.2] * data.shape[2]})
        )
        shared = "data", f"file={source}", f"init={first}", "random", f"seed={seed}"
        commands = [
            [program, f"id={file.stem}", "sample", *options, *shared, "output", f"file={file}"]
            for file in files
        ]
        start = time.perf_counter()
        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(_run, commands))
        seconds = time.perf_counter() - start
        return [pd.read_csv(file, comment="#") for file in files], seconds


def quantities(chains: list[pd.DataFrame], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Stan's draws under our names and in our layout."""

    def read(name: str, *sizes: int) -> np.ndarray:
        columns = [".".join([name, *(str(n + 1) for n in at)]) for at in np.ndindex(sizes)]
        return np.reshape([chain[columns] for chain in chains], (len(chains), -1, *sizes))

    n_areas, n_periods, n_outcomes = shape
    intercept = read("alpha", n_outcomes)
    spatial, temporal, log_risk = (
        read(name, n_outcomes, size).swapaxes(2, 3)
        for name, size in (("theta", n_areas), ("gamma", n_periods), ("eta", n_areas * n_periods))
    )
    log_risk = log_risk.reshape(*log_risk.shape[:2], *shape)
    main_effects = spatial[:, :, :, None] + (intercept[:, :, None] + temporal)[:, :, None]
    found = {
        "intercept": intercept,
        "spatial": spatial,
        "temporal": temporal,
        "interaction": log_risk - main_effects,
        "log_risk": log_risk,
        "sigma_interaction": read("sigma", n_outcomes),
    }
    for term, letter in (("spatial", "s"), ("temporal", "t")):
        found[f"sigma_{term}"] = np.linalg.norm(read(f"L{letter}", n_outcomes, n_outcomes), axis=-1)
        found[f"{term}_correlation"] = read(f"cor_{letter}")[..., None]
    return found


def _summary(draws: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Each element's R-hat, bulk ESS and mean, and the variance of that mean."""
    flat = np.concatenate([x.reshape(*x.shape[:2], -1) for x in draws], axis=2, dtype=float)
    r_hat, ess, _ = chain_statistics(flat)
    return r_hat, ess, flat.mean(axis=(0, 1)), flat.var(axis=(0, 1)) / ess


def main(program: str, folder: str, seed: str, *options: str) -> None:
    """Sample with Stan's defaults, and diagnose every quantity that our own fit diagnoses."""
    fit = mm.load(folder)
    posterior = fit.tree["posterior"].to_dataset()
    identifiable = names(posterior, "parameters", "fields")
    chains, seconds = sample(Path(program), fit.data, int(seed), list(options))
    theirs = quantities(chains, fit.data.shape)
    r_hat, ess, mean, error = _summary([theirs[name] for name in identifiable])
    *_, our_mean, our_error = _summary([posterior[name].to_numpy() for name in identifiable])
    report = {
        "ess": ess.min(),
        "max_r_hat": r_hat.max(),
        "divergences": int(sum(chain["divergent__"].sum() for chain in chains)),
        "sample": seconds,
        "gap": (abs(mean - our_mean) / np.sqrt(error + our_error)).max(),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
