"""The flags that choose the model and how it is sampled."""

from typing import Any

from mmodels_pymc.cli.options import LIST, SWITCH, Flags, choice, given
from mmodels_pymc.values import as_table

MODEL: Flags = {
    "--spatial": choice("none|iid|icar|pcar|lcar|bym|bym2", "[icar]"),
    "--temporal": choice("none|iid|rw1|rw2|ar1|linear", "[rw1]"),
    "--interaction": choice("none|linear|I|II|III|IV", "[II]"),
    "--age-term": choice("none|iid|rw1|rw2|ar1|linear", "The main effect of age. [rw1]"),
    "--seasonal": {"type": int, "metavar": "PERIODS", "help": "Add a season, such as 12 or 52."},
    "--cohort": choice("rw2|rw1|iid", "Add an effect of birth cohort."),
    "--effects": choice("fixed|random|shrunk|independent", "The prior on M. [random]"),
    "--covariates": {**LIST, "help": "Columns to regress on."},
    "--family": choice(
        "NAME",
        "poisson, negative-binomial, normal-poisson, binomial, beta-binomial, "
        "zero-inflated-poisson, zero-inflated-negative-binomial or gaussian. The family "
        "under-reported needs a prior, and so --model. [poisson; with --trials binomial; with "
        "--value gaussian]",
    ),
    "--link": choice("identity|log|logit", "The link of the gaussian family. [identity]"),
    "--spatial-lag": {**SWITCH, "help": "Regress on the neighbours' mean crude rate."},
}
_TERMS = {"seasonal": "period", "cohort": "structure"}  # The option that each term's flag gives.
SAMPLING: Flags = {
    "--seed": {"type": int},
    "--chains": {"type": int, "help": "[4]"},
    "--draws": {
        "type": int,
        "help": "Draws in each chain. [1,000 kept, from a longer run if need be]",
    },
    "--tune": {"type": int, "help": "Warm-up draws in each chain. [300]"},
    "--target-accept": {"type": float, "help": "Raise it to remove divergences. [0.8]"},
    "--method": choice("nuts|laplace", "laplace is a quicker approximation. [nuts]"),
    "--backend": choice("auto|pymc", "pymc compiles the model, and so starts slowly. [auto]"),
}


def with_model_flags(options: dict[str, Any], flags: dict[str, Any]) -> dict[str, Any]:
    """A model's options, with the flags that were given in place of what they name."""
    chosen = given(MODEL, flags)
    if "age_term" in chosen:  # --age names the column.
        chosen["age"] = chosen.pop("age_term")
    if "link" in chosen:
        family = as_table(chosen.get("family", options.get("family", "gaussian")))
        chosen["family"] = family | {"link": chosen.pop("link")}
    options = options | {key: value for key, value in chosen.items() if key not in _TERMS}
    for kind in (kind for kind in _TERMS if kind in chosen):
        from mmodels_pymc.model.terms.catalogue import with_term

        entry = {"kind": kind, _TERMS[kind]: chosen[kind]}
        options["terms"] = with_term(options.get("terms", []), entry)
    return options
