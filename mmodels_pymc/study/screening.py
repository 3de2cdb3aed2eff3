"""Sift a grid by the Laplace fit, and give NUTS only the models that need it."""

from collections.abc import Collection, Mapping

from mmodels_pymc.study.resume import Fitted, compared


def for_nuts(done: Mapping[str, Fitted], failed: Collection[str], leaders: int) -> set[str]:
    """The models that the Laplace fit refused or warned about, and those that now lead."""
    trusted = [name for name in compared(done) if done[name].figures["converged"]]
    return {*failed, *done.keys() - trusted, *trusted[:leaders]}
