"""The autoregression x[t] = ρ·x[t − 1] + z[t], with innovations z of unit variance."""

import numpy as np

from mmodels_pymc.arrays import Tensor, log
from mmodels_pymc.data.neighbours import Neighbours
from mmodels_pymc.linalg.matrices import diagonal, identity, random_walk
from mmodels_pymc.linalg.precision import Precision
from mmodels_pymc.model.priors.dependence import Dependence
from mmodels_pymc.model.priors.scalar import CAUTIOUS_SCALE, Prior, plain_prior, prior_in_words
from mmodels_pymc.model.terms.component import NamedTerm, Setting
from mmodels_pymc.model.terms.main_effect import Proper
from mmodels_pymc.model.terms.statement import AxisPrior
from mmodels_pymc.values import read_by


class AR1(Proper):
    """A first-order autoregression, for a series of shocks that fade.

    Each value is ρ times the last one, plus a normal innovation, so a forecast returns towards the
    mean. All outcomes share ρ. The term's standard deviation is that of the innovations, and under
    random effects P(σ > 1) = 0.01 by default.

    Parameters
    ----------
    rho : Prior, optional
        The prior of ρ, which is kept within (−1, 1). It is uniform by default.
    stationary : bool, default True
        Start from the stationary variance, which is that of an innovation over 1 − ρ². Otherwise
        the first period has the variance of an innovation.
    {m_model}
    {centre}
    {over_series}
    {own_name}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> model = mm.Model(temporal=mm.AR1(rho=mm.Prior("Beta", alpha=2, beta=2)))
    >>> print(model.temporal.rho)
    Beta(alpha=2, beta=2)
    """

    kind = "ar1"
    formula = "AR(1), x[t] = ρ·x[t − 1] + N(0, 1)"
    _title = "a first-order autoregression"
    _suits = ("time", "age")
    _default_sigma = CAUTIOUS_SCALE
    rho: Prior = read_by(plain_prior, default=Prior("Uniform", lower=-1, upper=1))
    stationary: bool = True

    def _outline(self, term: NamedTerm) -> None:
        """Add the printed line on how the autoregression starts, and on ρ's prior."""
        super()._outline(term)
        start = "stationary" if self.stationary else "started at N(0, 1)"
        term.lines.append(f"{start}, ρ ~ {self.rho}")

    def _parameters_in_words(self, term: NamedTerm, setting: Setting) -> list[str]:
        """Return the methods sentence on how the autoregression starts, and on ρ's prior."""
        start = "was stationary" if self.stationary else "started with the innovations' variance"
        return [f"The autoregression {start}, and its ρ had {prior_in_words(self.rho, -1, 1)}."]

    def _field(self, graph: Neighbours) -> AxisPrior:
        """Return the AR(1) prior on a series of the graph's size, with the prior of ρ.

        Its precision is (1 − ρ)²·I + ρ·R, with R that of RW1, and corrections at the two ends.
        """
        size = graph.size
        first, last = (diagonal(np.arange(size) == end) for end in (0, size - 1))

        def weights(rho: Tensor, rest: Tensor) -> tuple[Tensor, ...]:
            """Return the weights of I, R and the two ends in the precision. `rest` is 1 − ρ."""
            return rest**2, rho, rho * rest if self.stationary else rho, rho * rest

        precision = Precision(
            (identity(size), random_walk(size, 1, scale=False), first, last),
            weights,
            determinant=lambda rho, rest: float(self.stationary) * log((1 + rho) * rest),
            recursion=lambda rho: ((rho,), 1.0),
        )
        return AxisPrior(precision, dependence=Dependence.within("rho", self.rho, least=-1))
