"""DIC, WAIC and the log score. Lower is better for each."""

from dataclasses import dataclass

import numpy as np

BAD_K = 0.7


def is_unreliable(k: np.ndarray) -> np.ndarray:
    """Return a mask of the Pareto k that are above 0.7, or NaN as no tail could be fitted."""
    return ~(k <= BAD_K)


@dataclass(frozen=True)
class Criteria:
    """Model criteria over the cells that have a count.

    Attributes
    ----------
    dic, p_d : float
        With the plug-in at the posterior mean of the log-risk.
    waic, p_waic : float
    ls : float
        The log score, −Σ log p(count | all other counts), by PSIS-LOO.
    bad_k : int
        The number of counts whose Pareto k is above 0.7 or NaN, so that their score is unreliable.
    integrated : bool
        Whether each cell's own log-risk was integrated out before PSIS.
    pseudo_likelihood : bool
        Whether the model has a spatial lag, which is made from the counts. The score is then
        optimistic.
    """

    dic: float
    p_d: float
    waic: float
    p_waic: float
    ls: float
    bad_k: int
    integrated: bool
    pseudo_likelihood: bool

    def __str__(self) -> str:
        text = (
            f"DIC {self.dic:.1f} (pD {self.p_d:.1f}), WAIC {self.waic:.1f} (p {self.p_waic:.1f}), "
            f"log score {self.ls:.1f} ({self.bad_k} bad Pareto k)."
        )
        if self.pseudo_likelihood:
            text += (
                " The spatial lag is made from the counts, so this is a pseudo-likelihood and the "
                "score is optimistic."
            )
        return text
