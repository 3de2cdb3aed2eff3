"""The releases, each with its examples and the folder of what it made of them."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import mmodels_pymc as mm
from tests.release import FROZEN, examples, examples_3495f5b


@dataclass(frozen=True)
class Release:
    """`examples` has `studies`, `questions`, `specifications`, `write_study` and `COMMANDS`."""

    commit: str
    folder: Path
    examples: ModuleType

    def frozen(self, name):
        return json.loads((self.folder / f"{name}.json").read_text(encoding="utf-8"))

    def load(self, name):
        return mm.load(self.folder / f"{name}.nc")

    def study(self, name):
        model, table, options = self.examples.studies()[name]
        reading = {key: value for key, value in options.items() if key != "method"}
        return model, mm.read_data(table, examples.squares(), **reading)

    def fitted(self, name):
        model, data = self.study(name)
        is_laplace = self.examples.studies()[name][2].get("method") == "laplace"
        settings = {"method": "laplace", "draws": 80} if is_laplace else examples.SHORT
        with warnings.catch_warnings(action="ignore", category=mm.ConvergenceWarning):
            return model.fit(data, 1, **settings, progress=False)

    def specifications(self):
        """Each model, with the data on which it is resolved."""
        data = {name: self.study(name)[1] for name in self.examples.specifications()}
        return [
            (model, data[name])
            for name, models in self.examples.specifications().items()
            for model in models
        ]

    @property
    def first_study(self):
        return next(iter(self.examples.studies()))


RELEASES = {
    release.commit: release
    for release in (
        Release("9af8c8a", FROZEN, examples),
        Release("3495f5b", FROZEN / "3495f5b", examples_3495f5b),
    )
}
