"""Fits that a release saved open whole, and new fits have the same layout."""

import io
import json
from dataclasses import asdict

import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.release import corrections, surface
from tests.release.corrections import Correction
from tests.release.releases import RELEASES

FITS = [f"{commit}/{name}" for commit, own in RELEASES.items() for name in own.examples.studies()]
each_fit = pytest.mark.parametrize("case", FITS)
LISTS = ("hotspots", "surprises")  # Which rows they have depends on the draws.


def split(case):
    commit, name = case.split("/")
    return RELEASES[commit], name


def read(lines):
    return pd.read_csv(io.StringIO("\n".join(lines))) if any(lines) else pd.DataFrame()


def keys_of(table):
    return [column for column in table if table[column].dtype.kind == "O" or column == "time"]


def rows_also_in(table, other, keys):
    has_keys = table[keys].astype(str).apply(tuple, axis=1, result_type="reduce")
    wanted = set(other[keys].astype(str).itertuples(index=False, name=None))
    return table[has_keys.isin(wanted).to_numpy()].reset_index(drop=True)


def released_part(name, table, released):
    """A table without its later columns, which must come last, and its later rows."""
    assert list(table)[: released.shape[1]] == list(released), name
    table = read(surface.lines(table[list(released)]))
    if "r_hat" in released:
        return rows_also_in(table, released, ["parameter"])
    if name == "checks":
        return rows_also_in(table, released, keys_of(released))
    return table


def set_aside(correction, now, then):
    """Both versions of a table, without what a correction changed."""
    if correction.relisted:
        keys = [key for key in keys_of(then) if key not in correction.columns]
        now, then = rows_also_in(now, then, keys), rows_also_in(then, now, keys)
        now, then = (table.sort_values(keys, ignore_index=True) for table in (now, then))
    columns = [column for column in correction.columns if column in then]
    if correction.rows is None:
        return now.drop(columns=columns), then.drop(columns=columns)
    if not correction.columns:
        return tuple(x[~x.eval(correction.rows)].reset_index(drop=True) for x in (now, then))
    was_right = ~then.eval(correction.rows)
    return tuple(x.assign(**x[columns].where(was_right)) for x in (now, then))


def assert_same_table(name, table, lines, corrected):
    then = read(lines)
    now = released_part(name, table, then)
    for correction in corrected:
        now, then = set_aside(correction, now, then)
    pd.testing.assert_frame_equal(now, then, rtol=1e-5, atol=1e-12, check_dtype=False, obj=name)


def assert_holds(now, released, same_dims=True):
    for group, variables in released.items():
        assert set(variables) <= set(now[group]), group
        if same_dims:
            assert {name: now[group][name] for name in variables} == variables, group


@each_fit
def test_a_saved_fit_gives_the_tables_that_it_gave(case):
    release, name = split(case)
    fit, released = release.load(name), release.frozen(name)
    assert repr(fit.model) == released["model"]
    assert released["criteria"].items() <= asdict(fit.criteria).items()
    diagnostics = {key: getattr(fit.diagnostics, key) for key in released["diagnostics"]}
    assert json.dumps(diagnostics) == json.dumps(released["diagnostics"])  # Some are NaN.
    assert [note for note in fit.notes if note in released["notes"]] == released["notes"]
    assert fit.seed == 1
    assert_holds(surface.layout(fit.tree), released["tree"])
    tables, changed = surface.tables(fit, release.examples.questions(name)), []
    for key, lines in released["tables"].items():
        corrected = [each for each in corrections.TABLES if each.concerns(case, key)]
        try:
            assert_same_table(key, tables[key], lines, corrected)
        except AssertionError as error:
            changed.append(f"{key}: {str(error)[:500]}")
    assert not changed, "\n\n".join(changed)


@each_fit
@pytest.mark.slow_except("9af8c8a/default")
def test_a_saved_fit_writes_the_same_folder(case, tmp_path):
    release, name = split(case)
    release.load(name).write(tmp_path)
    now, released = surface.folder_facts(tmp_path), release.frozen(name)["folder"]
    assert now["files"] == released["files"]
    assert set(released["keys"]) <= set(now["keys"])
    for file, header in released["headers"].items():
        assert f"{now['headers'][file]},".startswith(f"{header},")
    assert repr(mm.load(tmp_path).model) == release.frozen(name)["model"]


@each_fit
@pytest.mark.slow_except("9af8c8a/default")
def test_a_new_fit_has_the_same_variables_and_rows(case):
    release, name = split(case)
    fit, released = release.fitted(name), release.frozen(name)
    is_same_model = case not in corrections.MODELS
    if is_same_model:
        assert repr(fit.model) == released["model"]
    assert_holds(surface.layout(fit.tree), released["tree"], is_same_model)
    tables = surface.tables(fit, release.examples.questions(name))
    for key, lines in released["tables"].items():
        then = read(lines)
        now = released_part(key, tables[key], then)
        if key.startswith(LISTS):
            continue
        for correction in corrections.TABLES:
            if correction.concerns(case, key):
                now, then = set_aside(correction, now, then)
        keys = [name for name in keys_of(then) if name != "caution"]  # That depends on the draws.
        pd.testing.assert_frame_equal(now[keys], then[keys], obj=key)


@each_fit
@pytest.mark.slow_except(*(case for case in FITS if case.startswith("9af8c8a")), "3495f5b/terms")
def test_simulations_and_graphs_have_the_same_variables(case):
    release, name = split(case)
    now = surface.made_without_sampling(*release.study(name))
    assert_holds(now, release.frozen(name)["unsampled"], case not in corrections.MODELS)


def test_each_correction_concerns_a_frozen_table():
    tables = [
        (case, key) for case in FITS for key in split(case)[0].frozen(split(case)[1])["tables"]
    ]
    for correction in corrections.TABLES:
        assert any(correction.concerns(*pair) for pair in tables), correction.reason
    assert set(corrections.MODELS) <= set(FITS)


@pytest.mark.parametrize(
    ("options", "excused"),
    [
        ({"columns": ("mean",)}, True),
        ({"columns": ("sd",)}, False),
        ({"columns": ("mean",), "rows": "area == 'b'"}, True),
        ({"columns": ("mean",), "rows": "area == 'a'"}, False),
        ({"rows": "area == 'b'"}, True),
        ({"rows": "area == 'a'"}, False),
        ({"relisted": True}, False),
    ],
)
def test_a_correction_excuses_only_what_it_names(options, excused):
    now = pd.DataFrame({"area": ["a", "b"], "mean": [1.0, 5.0], "sd": [0.1, 0.2], "new": 0})
    arguments = ("t", now, ["area,mean,sd", "a,1,0.1", "b,2,0.2"], [Correction("", (), **options)])
    if excused:
        assert_same_table(*arguments)
    else:
        with pytest.raises(AssertionError):
            assert_same_table(*arguments)
