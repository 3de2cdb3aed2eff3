"""Fits that the release saved open whole, and new fits have the same layout."""

import io
from dataclasses import asdict

import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.release import FROZEN, examples, frozen, surface

pytestmark = pytest.mark.parametrize("name", examples.studies())
CRUDE = ("data.describe", "data.crude_correlations", "data.autocorrelation")


def read(lines):
    return pd.read_csv(io.StringIO("\n".join(lines))) if any(lines) else pd.DataFrame()


def uncorrected(name, table):
    """Leave out the values that the release got wrong."""
    if name == "marginal_effects":  # That of a category was a derivative, not a difference.
        return table[~table["parameter"].str.contains("kind")].reset_index(drop=True)
    if name == "compare":  # A difference was given even between unreliable scores.
        return table.drop(columns=["delta_ls", "delta_ls_se"])
    return table


def released_part(table, released):
    """A table without its later columns, which must come last, and its later parameters."""
    assert list(table)[: released.shape[1]] == list(released)
    if "r_hat" in released:
        table = table[table["parameter"].isin(released["parameter"])]
    return read(surface.lines(table[list(released)]))


def assert_holds(now, released):
    for group, variables in released.items():
        assert {name: now[group].get(name) for name in variables} == variables, group


def test_a_saved_fit_gives_the_tables_that_it_gave(name):
    fit, released = mm.load(FROZEN / f"{name}.nc"), frozen(name)
    assert repr(fit.model) == released["model"]
    assert released["criteria"].items() <= asdict(fit.criteria).items()
    diagnostics = asdict(fit.diagnostics) | {"problems": list(fit.diagnostics.problems)}
    assert all(diagnostics[key] == value for key, value in released["diagnostics"].items())
    assert (list(fit.notes), fit.seed) == (released["notes"], 1)
    assert_holds(surface.layout(fit.tree), released["tree"])
    tables = surface.tables(fit)
    for key, lines in released["tables"].items():
        then = read(lines)
        now = released_part(tables[key], then)
        if key in CRUDE and (fit.data.lower < fit.data.upper).any():  # They left out the ranges.
            now, then = (table.select_dtypes(exclude="number") for table in (now, then))
        pd.testing.assert_frame_equal(
            uncorrected(key, now), uncorrected(key, then), rtol=1e-5, atol=1e-12, obj=key
        )


@pytest.mark.slow_except("default")
def test_a_saved_fit_writes_the_same_folder(name, tmp_path):
    mm.load(FROZEN / f"{name}.nc").write(tmp_path)
    now, released = surface.folder_facts(tmp_path), frozen(name)["folder"]
    assert now["files"] == released["files"]
    assert set(released["keys"]) <= set(now["keys"])
    for file, header in released["headers"].items():
        assert f"{now['headers'][file]},".startswith(f"{header},")
    assert repr(mm.load(tmp_path).model) == frozen(name)["model"]


@pytest.mark.slow_except("default")
def test_a_new_fit_has_the_same_variables_and_rows(name):
    fit, released = examples.fitted(name), frozen(name)
    assert repr(fit.model) == released["model"]
    assert_holds(surface.layout(fit.tree), released["tree"])
    tables = surface.tables(fit)
    for key, lines in released["tables"].items():
        then = read(lines)
        now = released_part(tables[key], then)
        keys = [column for column in then if then[column].dtype.kind == "O" or column == "time"]
        pd.testing.assert_frame_equal(now[keys], then[keys], obj=key)


def test_simulations_and_graphs_have_the_same_variables(name):
    assert_holds(surface.made_without_sampling(*examples.study(name)), frozen(name)["unsampled"])
