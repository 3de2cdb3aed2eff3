"""Run checks on all cores, and keep their tables in the docs."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loky import get_reusable_executor

import mmodels_pymc as mm
from mmodels_pymc.inference.laplace.diagnostics import LaplaceDiagnostics

DOCS = Path(__file__).parents[1] / "docs"


@dataclass
class Row:
    """One line of a table, with whatever in it missed its tolerance."""

    name: str
    cells: dict[str, str] = field(default_factory=dict)
    misses: list[str] = field(default_factory=list)
    values: dict[str, float] = field(default_factory=dict)

    def require(self, label: str, text: str, holds: bool) -> None:
        """Add a cell, marked if its condition fails."""
        self.cells[label] = text + " ✗" * (not holds)
        if not holds:
            self.misses.append(f"{self.name}: {label} = {text}")

    def beside(
        self,
        label: str,
        ours: float,
        published: float,
        tolerance: float | None = None,
        form: str = ".0f",
    ) -> None:
        """Add our figure with the published one in brackets.

        Without a tolerance it is only shown.
        """
        self.values[label] = ours
        self.require(
            label,
            f"{ours:{form}} ({published:{form}})",
            tolerance is None or abs(ours - published) <= tolerance,
        )

    def worst(self, label: str, gaps: dict[str, float], limit: float | None) -> None:
        """Add the largest of several gaps, with its name."""
        name = max(gaps, key=lambda key: abs(gaps[key]))
        self.require(
            label, f"{abs(gaps[name]):.2g} ({name})", limit is None or abs(gaps[name]) <= limit
        )

    def diagnose(self, fit: mm.Fit) -> None:
        """Add a fit's diagnostics, and require that it converged."""
        found = fit.diagnostics
        if isinstance(found, LaplaceDiagnostics):
            figures = (
                f"{found.pareto_k:.2f}, {found.effective_points:.0f}, "
                f"{found.skew_error:.1%}, {found.sd_noise:.1%}"
            )
            self.require("Pareto k, points, skew error, noise", figures, found.converged)
            return
        self.require(
            "R-hat, ESS, divergences",
            f"{found.max_r_hat:.3f}, {found.min_ess_bulk:.0f}, {found.divergences}",
            found.converged,
        )


def fit(model: mm.Model, data: mm.Data, method: str = "nuts", draws: int | None = None) -> mm.Fit:
    """Fit with default settings. Fits run side by side, one to a core."""
    return model.fit(data, seed=1, cores=1, progress=False, method=method, draws=draws)


def means(result: mm.Fit) -> dict[str, float]:
    """Each parameter's posterior mean."""
    return result.summary().set_index("parameter")["mean"].to_dict()


def restricted(data: mm.Data, query: str, **options: Any) -> mm.Data:
    """Read some of a data set's rows again, with expected counts from their own population."""
    return mm.read_data(
        data.to_frame().query(query).drop(columns="expected"), data.geometry, **options
    )


def in_parallel[T](function: Callable[..., T], cases: Iterable[tuple[Any, ...]]) -> list[T]:
    """Call a function on each tuple of arguments, in as many processes as there are cores."""
    return list(get_reusable_executor(timeout=300).map(function, *zip(*cases, strict=True)))


def markdown(rows: list[Row], first: str = "Model") -> str:
    """Lay rows out as a table."""
    labels = sorted(
        dict.fromkeys(label for row in rows for label in row.cells),
        key=lambda label: label.startswith(("R-hat", "Pareto")),
    )
    lines = [[first, *labels], ["---"] * (len(labels) + 1)]
    lines += [[row.name, *(row.cells.get(label, "") for label in labels)] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def republish(page: str, name: str, rows: list[Row], first: str = "Model") -> list[str]:
    """As `publish`, keeping the table's other rows. A row with a new name goes last."""
    text = (DOCS / page).read_text(encoding="utf-8")
    table = text.partition(f"<!-- {name} -->\n")[2].partition("<!-- end -->")[0]
    lines = [[cell.strip() for cell in line[1:-1].split("|")] for line in table.splitlines()]
    kept = {x[0]: Row(x[0], dict(zip(lines[0][1:], x[1:], strict=True))) for x in lines[2:]}
    return publish(page, name, list((kept | {row.name: row for row in rows}).values()), first)


def publish(page: str, name: str, rows: list[Row], first: str = "Model") -> list[str]:
    """Print a table, put it between its markers in a page of the docs, and return its misses."""
    table, path = markdown(rows, first), DOCS / page
    print(f"\n## {name}\n\n{table}", flush=True)
    text, found = re.subn(
        rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)",
        lambda m: f"{m[1]}{table}\n{m[2]}",
        path.read_text(encoding="utf-8"),
    )
    if not found:
        raise LookupError(f"docs/{page} has no place for the table {name!r}.")
    path.write_text(text, encoding="utf-8")
    return [miss for row in rows for miss in row.misses]


def conclude(misses: list[str]) -> int:
    """Print what missed, and return the exit status."""
    print(
        "\n" + "\n".join(f"MISSED {miss}" for miss in misses)
        if misses
        else "\nEverything is within its tolerance."
    )
    return int(bool(misses))
