"""Which correlations between outcomes the counts can speak about."""

from itertools import combinations

import numpy as np
import pandas as pd

from mmodels_pymc.priors.effects import Fixed, Wishart
from mmodels_pymc.results import summaries
from mmodels_pymc.results.result import Result

_ALONG = {"spatial": 0, "temporal": 1}


def with_evidence(fit: Result) -> pd.DataFrame:
    """The table of correlations, with what each rests on.

    `term` and `pair` split its name. `units` counts the areas or periods in which both outcomes
    have counts, `outweighed` says that the prior on M counts for more than they do, and `assumed`
    that a lower rank ties the outcomes together.
    """
    data, table = fit.data, summaries.correlations(fit, 0.95)
    rows = {}
    for term, axis in _ALONG.items():
        if f"{term}_correlation" not in fit._posterior:
            continue
        seen, (needed, is_assumed) = data.in_likelihood.any(axis=1 - axis), _prior(fit, term)
        for a, b in combinations(range(len(data.outcomes)), 2):
            units = int(np.sum(seen[:, a] & seen[:, b]))
            for first, second in ((a, b), (b, a)):
                pair = f"{data.outcomes[first]}, {data.outcomes[second]}"
                facts = term, pair, units, units < needed and not is_assumed, is_assumed
                rows[f"{term}_correlation[{pair}]"] = facts
    kinds = {"term": str, "pair": str, "units": int, "outweighed": bool, "assumed": bool}
    evidence = pd.DataFrame([rows[name] for name in table["parameter"]], columns=list(kinds))
    return table.join(evidence.astype(kinds))


def _prior(fit: Result, name: str) -> tuple[float, bool]:
    """The areas or periods that weigh as much as a term's prior, and whether its rank is lowered.

    J × J cells of one scale give MᵀM a Wishart prior with J degrees of freedom. Against n
    penalised dimensions, that shrinks a pattern which all outcomes share by about n / (n + J²).
    """
    term, n_outcomes = getattr(fit.model, name), len(fit.data.outcomes)
    prior, weight = term._priors_on_m(fit.model.effects)[0], float(n_outcomes**2)
    if prior == Fixed():
        weight = n_outcomes
    elif isinstance(prior, Wishart) and not prior.inverse:
        weight = n_outcomes * (prior.df or n_outcomes)
    elif isinstance(prior, Wishart):
        # The inverse of its scale adds to the term's sums of squares, and can swamp small ones.
        added = np.linalg.inv(prior._matrix(np.arange(n_outcomes))).diagonal()
        variances = (fit._posterior[f"sigma_{name}"] ** 2).median(("chain", "draw")).to_numpy()
        weight = max(prior.df or n_outcomes, 2 * (added / variances).max())
    return weight + term._unpenalised, (term.rank or n_outcomes) < n_outcomes
