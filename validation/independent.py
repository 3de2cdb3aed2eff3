"""The main model as the paper writes it, sampled by PyMC's own NUTS instead of nutpie's."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import ZeroSumTransform

from validation.harness import Row, fit
from validation.held_out import MODEL
from validation.uttar_pradesh import data


def literal_model() -> pm.Model:
    """Θ, Γ and Δ are free variables under their exact constraints, and both M's are flat."""
    n_areas, n_periods, n_outcomes = data().shape
    first, second = data().neighbours.pairs.T

    def m_model(name: str, size: int, differences: object) -> object:
        values = pm.Flat(name, shape=(n_outcomes, size), default_transform=ZeroSumTransform([-1]))
        m = pm.Flat(f"m_{name}", shape=(2, 2), initval=0.5 * np.eye(2))
        determinant = m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
        steps = differences(values)
        columns = (
            pt.stack(
                [m[1, 1] * steps[0] - m[1, 0] * steps[1], m[0, 0] * steps[1] - m[0, 1] * steps[0]]
            )
            / determinant
        )
        pm.Potential(
            f"{name}_prior", -(columns**2).sum() / 2 - (size - 1) * pt.log(abs(determinant))
        )
        return values.T

    with pm.Model() as model:
        intercept = pm.Flat("intercept", shape=n_outcomes)
        spatial = m_model("spatial", n_areas, lambda x: x[:, first] - x[:, second])
        temporal = m_model("temporal", n_periods, lambda x: x[:, 1:] - x[:, :-1])
        sigma = pm.Uniform("sigma", 0, 100, shape=n_outcomes, initval=[0.2, 0.2])
        delta = pm.Flat(
            "delta",
            shape=(n_areas, n_outcomes, n_periods),
            default_transform=ZeroSumTransform([-1]),
        )
        pm.Potential(
            "delta_prior",
            pm.logp(pm.Normal.dist(0, sigma[:, None]), delta[..., 1:] - delta[..., :-1]).sum(),
        )
        risk = pm.Deterministic(
            "risk", pt.exp(intercept + spatial[:, None] + temporal + delta.transpose(0, 2, 1))
        )
        pm.Poisson("observed", data().expected * risk, observed=data().observed)
    return model


def independent_sampler() -> dict[str, list[Row]]:
    """Compare every risk's mean and sd, in units of the two fits' joint Monte Carlo error."""
    ours = np.exp(fit(MODEL, data()).tree["posterior"]["log_risk"].astype(float)).rename("risk")
    trace = pm.sample(
        1000,
        tune=700,
        chains=2,
        cores=2,
        model=literal_model(),
        nuts_sampler="pymc",
        init="adapt_diag",
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    both, rows = (ours, trace.posterior["risk"]), []
    for name, statistic in (("mean", "mean"), ("sd", "std")):
        a, b = (getattr(draws, statistic)(("chain", "draw")).to_numpy() for draws in both)
        z = (a - b) / np.hypot(*(np.asarray(az.mcse(draws, method=name)) for draws in both))
        rows.append(
            row := Row(
                f"The {name} of each risk", {"Largest gap": f"{100 * abs(a / b - 1).max():.1f}%"}
            )
        )
        # Among 1,960 standard normals, one beyond 4.5 has a chance of about 1%.
        row.require("Largest z", f"{abs(z).max():.2f}", abs(z).max() < 4.5)
        row.require(
            "Root mean square of z", f"{np.sqrt(np.mean(z**2)):.2f}", np.sqrt(np.mean(z**2)) < 1.25
        )
    return {"independent-sampler": rows}
