"""The flags that choose the model and how it is sampled."""

from mmodels_pymc.cli.options import LIST, SWITCH, Flags, choice

MODEL: Flags = {
    "--spatial": choice("none|iid|icar|pcar|lcar|bym|bym2", "[icar]"),
    "--temporal": choice("none|iid|rw1|rw2|ar1|linear", "[rw1]"),
    "--interaction": choice("none|linear|I|II|III|IV", "[II]"),
    "--effects": choice("fixed|random", "The prior on M. [random]"),
    "--covariates": {**LIST, "help": "Columns to regress on."},
    "--family": choice("poisson|negative-binomial|normal-poisson|binomial", "[poisson]"),
    "--spatial-lag": {**SWITCH, "help": "Regress on the neighbours' mean crude rate."},
}
SAMPLING: Flags = {
    "--seed": {"type": int},
    "--chains": {"type": int, "help": "[4]"},
    "--draws": {
        "type": int,
        "help": "Draws in each chain. [1,000 kept, from a longer run if need be]",
    },
    "--tune": {"type": int, "help": "Warm-up draws in each chain. [300]"},
    "--target-accept": {"type": float, "help": "Raise it to remove divergences. [0.8]"},
    "--backend": choice("auto|pymc", "pymc compiles the model, and so starts slowly. [auto]"),
}
