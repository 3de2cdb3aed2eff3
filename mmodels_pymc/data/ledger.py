"""The account of a reading: its notes, its faults, and where every case went."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from mmodels_pymc.errors import InputError, counted


class Faults(InputError):
    """Every fault found so far, one a line. `columns` has those that could be covariates."""

    columns: Mapping[str, str | None] | None = None  # Each with its own fault, if it has one.


@dataclass
class Ledger:
    """Cases are skipped where the file repeats them, as a total does, and otherwise dropped.

    Only counts that are known exactly are cases here. `found` is counted in the file's rows and
    `read` in the finished cells, so the sum is a check on every step between.
    """

    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    columns: Mapping[str, str | None] | None = None
    found: int = 0
    read: int = 0
    skipped: int = 0
    dropped: int = 0
    has_cases: bool = True  # A table of values has none.

    def add(self, cases: np.ndarray) -> int:
        """Count the cases of some rows of the file as found, and return their number."""
        self.found += (total := int(cases.sum()))
        return total

    def skip(self, cases: float, what: str, more: str = "") -> None:
        """Note rows that repeat the cases of others."""
        self.skipped += int(cases)
        self._note(f"Skipped {what}", cases, more)

    def drop(self, cases: float, what: str, more: str = "") -> None:
        """Note rows whose cases are lost to the study."""
        self.dropped += int(cases)
        self._note(f"Dropped {what}", cases, more)

    def _note(self, text: str, cases: float, more: str) -> None:
        """Note what was done to some rows, with the number of their cases."""
        number = f", with {counted(int(cases), 'case')}" if self.has_cases else ""
        self.notes.append(f"{text}{number}. {more}".strip())

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Keep a refusal for later, so that the user learns of the next fault too."""
        try:
            yield
        except InputError as error:
            self.faults.append(str(error))

    def refuse_faults(self) -> None:
        """Raise the refusals that were kept."""
        if self.faults:
            error = Faults("\n".join(dict.fromkeys(self.faults)))
            error.columns = self.columns
            raise error

    def __str__(self) -> str:
        return (
            f"Cases: {self.read:,} read + {self.skipped:,} skipped + {self.dropped:,} dropped "
            f"= {self.found:,} in the file"
        )
