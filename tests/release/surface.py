"""Describe what a user can see as plain values, in the same way for any version."""

import dataclasses
import inspect
import io
import json
import warnings
from contextlib import redirect_stdout
from importlib import import_module

import pandas as pd

import mmodels_pymc as mm
from tests.release.examples import SHORT

FIT_TABLES = (
    *("summary", "risks", "spatial", "temporal", "interaction", "correlations", "variability"),
    *("rate_ratios", "marginal_effects", "predictions", "checks", "residual_autocorrelation"),
)
DATA_TABLES = ("to_frame", "crude", "describe", "crude_correlations", "autocorrelation")
PC = mm.PC(0.5, 0.01)


def parameters(function):
    """Each parameter as `name: kind` or `name: kind = default`, in order."""
    return [
        f"{p.name}: {p.kind.name.lower()}" + f" = {p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.name != "self"
    ]


def names(fit):
    """Every public name, with its parameters if it can be called."""
    found = {name: getattr(mm, name) for name in mm.__all__}
    found |= {
        f"datasets.{name}": item
        for name, item in inspect.getmembers(mm.datasets, inspect.isfunction)
        if item.__module__ == mm.datasets.__name__ and not name.startswith("_")
    }
    owners = {
        "data": fit.data,
        "data.plot": fit.data.plot,
        "model": fit.model,
        "fit": fit,
        "fit.plot": fit.plot,
        "fit.criteria": fit.criteria,
        "fit.diagnostics": fit.diagnostics,
        "simulation": fit.model.simulate(fit.data, 1, intercept=0),
    }
    for prefix, owner in owners.items():
        found |= {f"{prefix}.{n}": getattr(owner, n) for n in dir(owner) if not n.startswith("_")}
    described = {
        name: parameters(item) if callable(item) and not is_exception(item) else []
        for name, item in found.items()
    }
    for name, item in found.items():
        if inspect.isclass(item) and dataclasses.is_dataclass(item):
            fields = (field.name for field in dataclasses.fields(item))
            described |= {f"{name}.{field}": [] for field in fields if not field.startswith("_")}
    return described


def is_exception(item):
    return inspect.isclass(item) and issubclass(item, Exception)


def commands():
    """Each command's arguments and flags."""
    group = import_module("mmodels_pymc.cli.main").mmodels
    return {
        name: {
            flag: {
                "place": [p for p in command.params if p.param_type_name == "argument"].index(param)
                if param.param_type_name == "argument"
                else None,
                "switch": getattr(param, "is_flag", False),
                "required": param.required,
                "repeats": param.multiple,
                "default": param.default if isinstance(param.default, str | int) else None,
            }
            for param in command.params
            for flag in (*param.opts, *param.secondary_opts)
        }
        for name, command in {"": group, **group.commands}.items()
    }


def printed_header(folder, command):
    """The first line that a command prints, with a fit's folder in place of DIR."""
    words = [str(folder) if word == "DIR" else word for word in command.split()]
    with redirect_stdout(io.StringIO()) as printed:
        status = import_module("mmodels_pymc.cli.main").main(words)
    assert status in (0, 3), command
    return printed.getvalue().splitlines()[0]


def cross_validation_columns(data):
    model, brief = mm.Model("iid", interaction="none"), {"folds": 2, "seed": 1, **SHORT}
    with warnings.catch_warnings(action="ignore"):
        return {
            kind: list(model.cross_validate(data, **{kind: 1}, **brief, progress=False))
            for kind in ("ahead", "neighbours")
        }


def spelling(model, data):
    resolved = model.resolve(data)
    plain = {"dict": model.to_dict(), "resolved_dict": resolved.to_dict()}
    return {"repr": repr(model), "resolved_repr": repr(resolved), **json.loads(json.dumps(plain))}


def with_narrow_scale(term):
    others = {"effects": None} if hasattr(term, "effects") else {}
    return dataclasses.replace(term, sigma=PC, **others)


def with_proper_priors(model):
    narrow = mm.Prior("Normal", sigma=0.1, on="standardised")
    changes = {
        "effects": mm.Fixed(0.2) if isinstance(model.effects, mm.Fixed) else mm.Random(PC),
        "intercept": dataclasses.replace(model.intercept, prior=mm.Prior("Normal", sigma=0.1)),
        "covariates": dataclasses.replace(model.covariates, prior=narrow),
    }
    if isinstance(model.temporal, mm.Linear):
        changes["temporal"] = dataclasses.replace(
            model.temporal, slope=mm.Prior("Normal", sigma=0.1)
        )
    if model.interaction:
        changes["interaction"] = dataclasses.replace(model.interaction, sigma=PC)
    changes["terms"] = [with_narrow_scale(term) for term in model.terms]
    return dataclasses.replace(model, **changes)


def dims(dataset):
    return {str(name): " ".join(x.dims) for name, x in dataset.variables.items()}


def layout(tree):
    """The dimensions of each variable and coordinate, by group."""
    return {name: dims(group.to_dataset()) for name, group in tree.children.items()}


def made_without_sampling(model, data):
    """The variables of a simulation, of the prior predictive and of the graph."""
    graph = model.build(data)
    named = [variable.name for variable in graph.deterministics]
    made = {
        "deterministics": {n: " ".join(graph.named_vars_to_dims.get(n, ())) for n in named},
        "likelihood": {variable.name: "" for variable in graph.observed_RVs},
    }
    # The spatial lag cannot generate counts, and under RW2 the areas' slopes have a flat prior.
    proper = dataclasses.replace(with_proper_priors(model.resolve(data)), spatial_lag=False)
    if isinstance(model.temporal, mm.RW2):
        return made | {"simulate": dims(proper.simulate(data, 1, sigma_area_slopes=0.1).truth)}
    made["simulate"] = dims(proper.simulate(data, 1, intercept=0).truth)
    return made | layout(proper.prior_predictive(data, draws=2, seed=1))


def tables(fit, questions=()):
    """The tables that any fit and its data can give, and the answers to `questions`.

    A question is the source of a call on `fit`, which then names its table.
    """
    found = {f"data.{name}": getattr(fit.data, name) for name in DATA_TABLES}
    found |= {name: getattr(fit, name) for name in FIT_TABLES}
    found["risks at 80% over 1.2"] = lambda: fit.risks(0.8, 1.2)
    found["compare"] = lambda: mm.compare({"only": fit}).reset_index()
    made = {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name, table in found.items():
            try:
                made[name] = table()
            except mm.InputError:
                continue
        return made | {call: eval(f"fit.{call}", {"fit": fit, "pd": pd}) for call in questions}


def lines(table):
    return table.to_csv(index=False, float_format="%.7g").splitlines()


def folder_facts(folder):
    """The files of a folder of results, the tables' headers, and the keys of fit.json."""
    record = json.loads((folder / "fit.json").read_text(encoding="utf-8"))
    inner = [f"{key}.{own}" for key, x in record.items() if isinstance(x, dict) for own in x]
    return {
        "files": sorted(path.name for path in folder.iterdir()),
        "headers": {p.name: p.read_text("utf-8").splitlines()[0] for p in folder.glob("*.csv")},
        "keys": [*record, *inner],
    }
