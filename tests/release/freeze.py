"""Write `frozen/` with whichever version is imported: `python -m tests.release.freeze`."""

import json
import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path

import mmodels_pymc as mm
from tests.release import FROZEN, examples, surface


def write(name, facts):
    text = json.dumps(facts, indent=1, ensure_ascii=False)
    (FROZEN / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def freeze_fit(name, scratch):
    examples.fitted(name).write(scratch / name)
    (FROZEN / f"{name}.nc").write_bytes((scratch / name / "fit.nc").read_bytes())
    fit = mm.load(FROZEN / f"{name}.nc")
    facts = {
        "model": repr(fit.model),
        "criteria": asdict(fit.criteria),
        "diagnostics": asdict(fit.diagnostics),
        "notes": fit.notes,
        "tree": surface.layout(fit.tree),
        "unsampled": surface.made_without_sampling(*examples.study(name)),
        "folder": surface.folder_facts(scratch / name),
        "tables": {key: surface.lines(table) for key, table in surface.tables(fit).items()},
    }
    write(name, facts)


def freeze_interface(scratch):
    model, data = examples.study("default")
    study = mm.run_study(examples.write_study(scratch), scratch / "study", progress=False)
    with warnings.catch_warnings(action="ignore"):
        sensitivity = model.sensitivity(data, "effects", ["random"], 1, **examples.SHORT)
    facts = {
        "names": surface.names(mm.load(FROZEN / "default.nc")),
        "commands": surface.commands(),
        "models": [surface.spelling(model, data) for model in examples.specifications()],
        "study": {
            "columns": list(study),
            "seeds": dict(zip(study["name"], study["seed"], strict=True)),
            "folder": surface.folder_facts(scratch / "study" / study["name"][0]),
        },
        "sensitivity": list(sensitivity),
    }
    write("interface", facts)


if __name__ == "__main__":
    FROZEN.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for name in examples.studies():
            freeze_fit(name, Path(scratch))
        freeze_interface(Path(scratch))
