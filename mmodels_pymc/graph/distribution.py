"""The distribution of one count, with its parameters on the log scale.

`pm.CustomDist` would be shorter, but it registers a class that keeps each model in memory for good.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param
from scipy.special import gammaln


def log_pmf(count: Any, log_mean: Any, log_tau: Any = None) -> Any:
    """The Poisson's log-probability, or with `log_tau` the negative binomial's."""
    log_factorial = gammaln(count + 1) if isinstance(count, np.ndarray) else pt.gammaln(count + 1.0)
    if log_tau is None:
        return count * log_mean - pt.exp(log_mean) - log_factorial
    tau, log_odds = pt.exp(log_tau), log_mean - log_tau
    return (
        pt.gammaln(count + tau)
        - pt.gammaln(tau)
        - log_factorial
        + count * log_odds
        - (count + tau) * pt.softplus(log_odds)
    )


class _CountVariable(SymbolicRandomVariable):
    name = "count"
    _print_name = ("Count", r"\operatorname{Count}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=[0] * len(parameters))
        inputs = [rng, size, *parameters]
        options = {"rng": rng, "size": size, "return_next_rng": True}
        mean, *tau = map(pt.exp, parameters)
        outputs = (
            pt.random.negative_binomial(tau[0], tau[0] / (tau[0] + mean), **options)
            if tau
            else pt.random.poisson(mean, **options)
        )
        signature = f"[rng],[size]{',()' * len(parameters)}->[rng],()"
        return cls(inputs=inputs, outputs=list(outputs), extended_signature=signature)(*inputs)


class Count(Discrete):
    """Poisson given a log-mean, or negative binomial given a log τ as well.

    The number of parameters varies, so PyMC hands the last two methods all of the node's inputs.
    """

    rv_type = _CountVariable
    rv_op = _CountVariable.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        """The variable outside any model."""
        return super().dist([pt.as_tensor(parameter) for parameter in parameters], **options)

    @staticmethod
    def logp(count: Any, rng: Any, size: Any, *parameters: Any) -> Any:
        """The log-probability of a count."""
        return log_pmf(count, *parameters)

    @staticmethod
    def support_point(count: Any, rng: Any, size: Any, log_mean: Any, *rest: Any) -> Any:
        """A count from which a sampler can start."""
        return pt.full_like(count, pt.floor(pt.exp(log_mean)))
