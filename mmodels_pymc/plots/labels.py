"""Words and units that the figures share with the report, which does without matplotlib."""

import numpy as np

from mmodels_pymc.inference.result import Result
from mmodels_pymc.model.terms.names import shown
from mmodels_pymc.results.effects import Effect
from mmodels_pymc.results.families import likelihood

HIGH_RISK = 0.9  # The probability of exceedance above which an area is called high-risk.


def joined(*parts: str, by: str = ", ") -> str:
    """Join the parts that are not empty."""
    return by.join(filter(None, parts))


def per_people(rates: np.ndarray) -> int:
    """The smallest of 1,000 and 100,000 people at which every rate is 1 or more; or a million."""
    return next((n for n in (1_000, 100_000) if rates.min(initial=1) * n >= 1), 1_000_000)


def effect_label(fit: Result, effect: Effect) -> str:
    """What an effect's values are, such as "Factor on the risk from seasonal"."""
    term, target = effect.term, likelihood(fit).linear_in
    if effect.meaning:
        return effect.meaning.capitalize()
    action = f"{'Addition to' if likelihood(fit).is_additive else 'Factor on'} the {target}"
    if term and term.surface:
        first, *others = np.unique(effect.values["reference"])
        lags = "at each lag" if "lag" in effect.keys else "over all its lags"
        against = "each lowest point" if others else f"{first:.4g}"
        return f"{action} from {term.key} {lags}, against {against}"
    if not term or not term.linear:
        against = ", against their average" if effect.is_centred else ""
        return f"{action} from {shown(effect.name)}{against}"
    if term.linear.at is None:
        return f"{action} for one more unit of {term.linear.column}"
    return f"{action} from {term.linear.column}, against its average effect"
