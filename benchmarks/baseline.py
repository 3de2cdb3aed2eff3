"""The main model as a PyMC user would write it by hand: the yardstick for every speed figure.

Usage: python -m benchmarks.baseline COUNTS PAIRS SEED. Prints one line of JSON.
"""

import json
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def build(counts: pd.DataFrame, pairs: pd.DataFrame) -> pm.Model:
    """iCAR and RW1 M-models with a flat M, and a non-centred Type II interaction."""
    cube = counts.set_index(["area", "time", "outcome"]).to_xarray()
    n_areas, n_periods, n_outcomes = cube["observed"].shape
    first, second = (cube.indexes["area"].get_indexer(pairs[column]) for column in pairs)
    neighbours = np.zeros((n_areas, n_areas), dtype=int)
    neighbours[first, second] = neighbours[second, first] = 1

    def walk(steps: pt.TensorVariable, axis: int) -> pt.TensorVariable:
        start = pt.zeros_like(steps.sum(axis=axis, keepdims=True))
        path = pt.concatenate([start, steps.cumsum(axis=axis)], axis=axis)
        return path - path.mean(axis=axis, keepdims=True)

    with pm.Model() as model:
        intercept = pm.Flat("intercept", shape=n_outcomes)
        m_space = pm.Flat("m_space", shape=(n_outcomes, n_outcomes))
        m_time = pm.Flat("m_time", shape=(n_outcomes, n_outcomes))
        sigma = pm.Uniform(
            "sigma_interaction", 0, 100, shape=n_outcomes, initval=[0.2] * n_outcomes
        )
        fields = pt.stack([pm.ICAR(f"field_{j}", W=neighbours) for j in range(n_outcomes)], axis=1)
        steps = pm.Normal("steps", shape=(n_periods - 1, n_outcomes))
        shocks = pm.Normal("shocks", shape=(n_areas, n_periods - 1, n_outcomes))

        spatial = pm.Deterministic("spatial", fields @ m_space)
        temporal = pm.Deterministic("temporal", walk(steps, 0) @ m_time)
        interaction = pm.Deterministic("interaction", sigma * walk(shocks, 1))
        log_risk = pm.Deterministic(
            "log_risk", intercept + spatial[:, None] + temporal + interaction
        )
        for name, m in (("spatial", m_space), ("temporal", m_time)):
            covariance = m.T @ m
            sd = pm.Deterministic(f"sigma_{name}", pt.sqrt(pt.diag(covariance)))
            pm.Deterministic(f"{name}_correlation", covariance[0, 1] / (sd[0] * sd[1]))
        pm.Poisson(
            "observed", cube["expected"].values * pt.exp(log_risk), observed=cube["observed"].values
        )
    return model


def main(counts: str, pairs: str, seed: str) -> None:
    """Fit 4 chains on 2 cores with pm.sample's defaults, and diagnose what is identifiable."""
    model = build(pd.read_csv(counts), pd.read_csv(pairs))
    trace = pm.sample(chains=4, cores=2, model=model, random_seed=int(seed), progressbar=False)
    names = [
        "intercept",
        "sigma_interaction",
        *(variable.name for variable in model.deterministics),
    ]
    draws = trace.posterior.to_dataset()[names]
    ess, r_hat = az.ess(draws), az.rhat(draws)
    report = {
        "ess": min(float(ess[name].min()) for name in names),
        "r_hat": max(float(r_hat[name].max()) for name in names),
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "sample": float(trace.posterior.attrs["sampling_time"]),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
