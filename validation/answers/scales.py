"""The answers under the further priors on M, and restricted coefficients, against the truth.

python -m validation.answers.scales
"""

import sys
import warnings
import zlib

import numpy as np
import pandas as pd

import mmodels_pymc as mm
from validation.answers.features import feature_study, score_rows
from validation.answers.scoring import Score, coverage
from validation.answers.truths import SAMPLING
from validation.harness import conclude
from validation.literal import intrinsic, normal_draw, restricted_coefficients
from validation.small_maps import small_study, with_counts

N_DATA_SETS, GRID, BETA = 20, (8, 8), 0.2
# Each truth's M, whose rows multiply scaled iCAR patterns, and the term that is fitted to it.
TRUTHS = {
    "Outcomes of very different sizes; a σ for each column": (
        [[0.8, 0.1, 0.02], [0, 0.25, 0.02], [0, 0, 0.1]],
        mm.ICAR(scale=True, effects=mm.Random(scales="column")),
    ),
    "One strong pattern and two weak ones; a σ for each row": (
        [[0.6, 0.5, 0.4], [0.15, -0.15, 0], [0, 0.1, -0.15]],
        mm.ICAR(scale=True, effects=mm.Random(scales="row")),
    ),
    "Three patterns in two outcomes; rank 3": (
        [[0.3, 0.3], [0.3, 0], [0, 0.3]],
        mm.ICAR(scale=True, rank=3),
    ),
}


def scale_answers(name: str, number: int) -> pd.DataFrame:
    """A row for each answer about one data set, whose covariate is as smooth as the patterns."""
    rng, (m, term) = np.random.default_rng([zlib.crc32(name.encode()), number]), TRUTHS[name]
    template = small_study(1, len(m[0]), size=30, grid=GRID)
    covariance = intrinsic(template.neighbours.adjacency.toarray(), scale=True)
    x, *patterns = (normal_draw(covariance, rng) for _ in range(len(m) + 1))
    eta = BETA * x[:, None] + np.transpose(patterns) @ m
    data = with_counts(template, rng.poisson(template.expected * np.exp(eta[:, None])))
    data.covariates["w"][...] = x[:, None, None]
    with warnings.catch_warnings(action="ignore"):
        model = mm.Model(term, covariates=mm.Covariates(["w"], by_outcome=True, restricted=True))
        fit = model.fit(data, number, **SAMPLING)
        summary, risks = fit.summary(), fit.risks()

    def of(stem: str, values: np.ndarray) -> Score:
        """Score the summary's rows for one variable."""
        rows = summary[summary["parameter"].str.startswith(f"{stem}[")]
        return coverage(rows, pd.Series(values, pd.Index(rows["parameter"])))

    means = data.expected[:, 0] * np.exp(eta)
    projected = [
        restricted_coefficients(own[:, None], x[:, None], weights).item()
        for own, weights in zip(eta.T, means.T, strict=True)
    ]
    products = np.transpose(m) @ m
    sds, beta = np.sqrt(np.diag(products)), np.full(len(products), BETA)
    cells = pd.MultiIndex.from_product([data.areas, data.outcomes], names=["area", "outcome"])
    scores = {
        "Risks": coverage(risks, pd.Series(np.exp(eta).ravel(), cells)),
        "σ": of("sigma_spatial", sds),
        "Correlations": of(
            "spatial_correlation", (products / np.outer(sds, sds))[np.triu_indices(len(sds), 1)]
        ),
        "β": of("beta", beta),
        "Restricted, of its own estimand": of("beta_restricted", np.array(projected)),
        "Restricted, of β": of("beta_restricted", beta)._replace(stated=0),  # It claims nothing.
    }
    return score_rows(scores, name, number)


def scale_study() -> list[str]:
    """Run the study, publish its table, and return what missed."""
    return feature_study("scales", scale_answers, TRUTHS, N_DATA_SETS)


if __name__ == "__main__":
    from validation.answers import scales  # Workers find the functions under the module's own name.

    sys.exit(conclude(scales.scale_study()))
