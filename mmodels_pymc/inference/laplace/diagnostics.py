"""Whether a Laplace fit can be trusted."""

from dataclasses import dataclass, field
from math import nan

from mmodels_pymc.inference.diagnostics import Diagnostics

MOST_K, LEAST_POINTS = 0.7, 100
# The two are independent, so together they stay within a tenth of a risk's sd.
MOST_ERROR, MOST_NOISE = 0.05, 0.08
SHARE_CHECKED = 0.99  # Those two limits hold for this share of the counts.
REMEDY = 'Use method="nuts" (--method nuts).'


@dataclass(frozen=True)
class LaplaceDiagnostics(Diagnostics):
    """The checks of a Laplace fit.

    There are no chains, so R-hat and ESS are NaN, and there are no divergences.

    Attributes
    ----------
    converged : bool
        The mode was found, the weights have a Pareto k ≤ 0.7 and are worth 100 points,
        `skew_error` is at most 0.05, and `sd_noise` at most 0.08.
    mode_found : bool
        Whether the mode of the hyperparameters was found, and that of the latent field at 98% of
        the last points.
    pareto_k : float
        The shape of the upper tail of the points' weights.
    points, effective_points
        The points of the hyperparameters, and how many equally weighted ones they are worth.
    correction : float
        How far skewness moves the mean or the sd of a risk, as a share of the sd, for 99% of the
        counts. The draws are corrected for it by an expansion.
    skew_error : float
        How far the corrected draws still are from quadrature, in the same terms.
    sd_noise : float
        The Monte Carlo error in the sd of a risk, as a share of it, for 99% of the counts.
    """

    method = "laplace"
    max_r_hat: float = field(compare=False)  # NaN equals nothing.
    min_ess_bulk: float = field(compare=False)
    min_ess_tail: float = field(compare=False)
    mode_found: bool
    pareto_k: float
    points: int
    effective_points: float
    correction: float
    skew_error: float = nan  # Some saved fits lack these two.
    sd_noise: float = nan

    @classmethod
    def of(
        cls,
        mode_found: bool,
        k: float,
        points: int,
        effective: float,
        correction: float,
        error: float,
        noise: float,
    ) -> "LaplaceDiagnostics":
        """Return a Laplace fit's diagnostics, with a problem listed for each limit exceeded.

        `k` is the Pareto k of the importance weights of `points` samples of the hyperparameters,
        and `effective` their ESS. The last three figures are the skew correction, the error that it
        leaves, and the Monte Carlo noise, as shares of a risk's sd.
        """
        checks = {
            "The mode of the hyperparameters or of the latent field was not found.": mode_found,
            f"The weights of the hyperparameters have a Pareto k of {k:.2f}, above {MOST_K}, so "
            "part of their posterior may have been missed.": k <= MOST_K,
            f"The {points:,} points of the hyperparameters are worth only {effective:.0f}, below "
            f"{LEAST_POINTS}: their posterior is too far from normal.": effective >= LEAST_POINTS
            or points == 1,
            "Some risks rest on so few cases that their posterior is too skewed: their mean or sd "
            f"is wrong by {error:.1%} of the sd, above {MOST_ERROR:.0%}.": error <= MOST_ERROR,
        }
        problems = tuple(f"{text} {REMEDY}" for text, holds in checks.items() if not holds)
        if not noise <= MOST_NOISE:
            problems += (
                f"Some cells have so long a tail that chance moves their sd by {noise:.1%}, above "
                f'{MOST_NOISE:.0%}. Ask for more draws (--draws), by this method or method="nuts".',
            )
        figures = mode_found, k, points, effective, correction, error, noise
        return cls(not problems, nan, nan, nan, 0, 0, problems, *figures)

    def __str__(self) -> str:
        weights = (
            f"Pareto k {self.pareto_k:.2f}, {self.effective_points:,.0f} effective points of "
            f"{self.points:,}"
            if self.points > 1
            else "no hyperparameters"
        )
        headline = (
            f"{'Converged' if self.converged else 'NOT CONVERGED'}, by the Laplace approximation: "
            f"{weights}, skew error {self.skew_error:.1%}, noise in sds {self.sd_noise:.1%}."
        )
        return "\n".join([headline, *self.problems])
