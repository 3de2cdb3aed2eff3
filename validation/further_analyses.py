"""The papers' tests of autocorrelation, and the models that the 2020 paper only proposes."""

import warnings

import numpy as np
from scipy.special import ndtri

import mmodels_pymc as mm
from mmodels_pymc.data.explore import spatial_dependence_table
from mmodels_pymc.results.residuals import residuals
from validation import apulia, uttar_pradesh
from validation.harness import Row, fit, in_parallel, means, restricted

# The Apulia report's standard deviates of Moran's I and Geary's C. One is printed as its p-value.
PRINTED = {
    2021: (5.624658, 4.646414),
    2022: (-ndtri(1.269334e-09), 4.357571),
    2023: (7.632912, 5.267449),
}
# Those of the residuals as the report defines them, by maximum likelihood and esda.
BY_LIKELIHOOD = {2021: (1.731, 2.235), 2022: (2.194, 2.644), 2023: (3.833, 4.190)}
FURTHER_PRIORS = {
    "A σ for each column": mm.Model(effects=mm.Random(scales="column")),
    "A σ for each row": mm.Model(effects=mm.Random(scales="row")),
    "Rank 3": mm.Model(mm.ICAR(rank=3), mm.RW1(rank=3)),
}
ONE_SIGMA = 12356.652, 12387.969, 6338.562  # Table 3: iCAR, random effects, Type II.


def _by_permutation() -> Row:
    """The 2018 paper finds Moran's test of the crude ratios of rape significant in every year."""
    data = restricted(uttar_pradesh.data(), "outcome == 'rape'")
    p_values = data.autocorrelation(permutations=9999, seed=1)["moran_p_permutation"]
    row = Row("Rape in Uttar Pradesh, by permutation")
    text = f"{(p_values < 0.05).sum()} ({len(p_values)}); largest p {p_values.max():.4f}"
    row.require("Years with p < 0.05", text, bool((p_values < 0.05).all()))
    return row


def _apulia() -> dict[str, list[Row]]:
    """The log residuals of the report's Poisson regressions, and its coefficients as restricted."""
    data = restricted(apulia.data(), "outcome < 2024", rates=True)
    covariates = mm.Covariates(apulia.COVARIATES, by_outcome=True, restricted=True)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        poisson, spatial = (fit(mm.Model(x, covariates=covariates), data) for x in ("none", "icar"))
        tests = poisson.residual_autocorrelation(kind="log")
        # The report's code takes log P from log(y/μ), though μ has the population P in it already.
        as_printed = residuals(poisson, "log") - np.log(data.population)
        ours, sds = means(spatial), spatial.summary().set_index("parameter")["sd"]
    rows = [_by_permutation()]
    for name, table, deviates in (
        (
            "with the population taken out twice",
            spatial_dependence_table(data, as_printed),
            PRINTED,
        ),
        ("log residuals", tests, BY_LIKELIHOOD),
    ):
        for found in table.itertuples():
            rows.append(row := Row(f"Apulia in {found.outcome}, {name}"))
            row.beside("Moran's z", found.moran_z, deviates[found.outcome][0], 0.1, ".2f")
            row.beside("Geary's z", -found.geary_z, deviates[found.outcome][1], 0.1, ".2f")
    coefficients = []
    for variable in ("beta", "beta_restricted"):
        coefficients.append(row := Row(f"`{variable}`"))
        names = [f"{variable}[{x}, {year}]" for x in apulia.COVARIATES for year in apulia.YEARS]
        gaps = np.array([ours[name] for name in names]) - np.ravel(apulia.POISSON[1:])
        row.cells["Largest gap"] = f"{abs(gaps).max():.3f}"
        row.cells["Root mean square gap"] = f"{np.sqrt(np.mean(gaps**2)):.3f}"
        row.cells["Mean posterior sd"] = f"{sds[names].mean():.3f}"
        row.diagnose(spatial)
    return {"autocorrelation": rows, "restricted": coefficients}


def _further_prior(name: str) -> Row:
    result = fit(FURTHER_PRIORS[name], uttar_pradesh.data())
    return uttar_pradesh.criteria_row(result, name, *ONE_SIGMA)


def further_analyses() -> dict[str, list[Row]]:
    """The tests, the restricted coefficients, and Uttar Pradesh under the further priors on M."""
    return _apulia() | {"further-priors": in_parallel(_further_prior, zip(FURTHER_PRIORS))}
