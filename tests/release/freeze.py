"""Write a release's folder of `frozen/`, with the version that is imported.

Copy `tests/release` into a checkout of the release, and there run
`python -m tests.release.freeze COMMIT`.
"""

import json
import sys
import tempfile
import warnings
from dataclasses import asdict
from pathlib import Path

import mmodels_pymc as mm
from tests.release import examples, surface
from tests.release.releases import RELEASES


def write(release, name, facts):
    text = json.dumps(facts, indent=1, ensure_ascii=False)
    (release.folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")


def freeze_fit(release, name, scratch):
    release.fitted(name).write(scratch / name)
    (release.folder / f"{name}.nc").write_bytes((scratch / name / "fit.nc").read_bytes())
    fit = release.load(name)
    tables = surface.tables(fit, release.examples.questions(name))
    facts = {
        "model": repr(fit.model),
        "criteria": asdict(fit.criteria),
        "diagnostics": asdict(fit.diagnostics),
        "notes": fit.notes,
        "tree": surface.layout(fit.tree),
        "unsampled": surface.made_without_sampling(*release.study(name)),
        "folder": surface.folder_facts(scratch / name),
        "tables": {key: surface.lines(table) for key, table in tables.items()},
    }
    write(release, name, facts)


def freeze_interface(release, scratch):
    model, data = release.study(release.first_study)
    saved = release.folder / f"{release.first_study}.nc"
    study = mm.run_study(release.examples.write_study(scratch), scratch / "study", progress=False)
    with warnings.catch_warnings(action="ignore"):
        sensitivity = model.sensitivity(data, "effects", ["random"], 1, **examples.SHORT)
    facts = {
        "names": surface.names(mm.load(saved)),
        "commands": surface.commands(),
        "printed": {
            text: surface.printed_header(saved, text) for text in release.examples.COMMANDS
        },
        "models": [surface.spelling(*pair) for pair in release.specifications()],
        "study": {
            "columns": list(study),
            "seeds": dict(zip(study["name"], study["seed"], strict=True)),
            "folder": surface.folder_facts(scratch / "study" / study["name"][0]),
        },
        "sensitivity": list(sensitivity),
        "cross_validate": surface.cross_validation_columns(data),
    }
    write(release, "interface", facts)


if __name__ == "__main__":
    release = RELEASES[sys.argv[1]]
    release.folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for name in release.examples.studies():
            freeze_fit(release, name, Path(scratch))
        freeze_interface(release, Path(scratch))
