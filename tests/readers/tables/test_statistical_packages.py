"""Files of R, SPSS, Stata and Excel, read by those programs' rules. All counts are simulated."""

import struct

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import mmodels_pymc as mm
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, counts, strip
from tests.support.made_tables import assert_tidy, noted, read, tidy


def r_object(values, **attributes):
    """Serialise a vector as R does: bytes are text of no stated encoding, and a tuple is a list."""

    def whole(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def text(x):
        return whole(9, len(x)) + x

    if isinstance(values, tuple):
        kind, body = 19, b"".join(values)
    elif isinstance(values[0], bytes):
        kind, body = 16, b"".join(map(text, values))
    else:
        kind, body = 14, np.asarray(values, float).astype(">f8").tobytes()
    flags = kind | 256 * ("class" in attributes) | 512 * bool(attributes)
    tags = [whole(1026, 1) + text(x.encode()) + r_object(own) for x, own in attributes.items()]
    return whole(flags, len(values)) + body + (b"".join(tags) + whole(254) if tags else b"")


def r_file(path, encoding=b"UTF-8", kind=(b"data.frame",), **columns):
    columns = {"area": r_object([x.encode() for x in TOWNS]), **columns}
    columns = {"observed": r_object([3, 9, 4, 5]), "expected": r_object([5] * 4), **columns}
    attributes = {"class": list(kind), "row.names": [b"1", b"2", b"3", b"4"]}
    frame = r_object(tuple(columns.values()), names=[x.encode() for x in columns], **attributes)
    start = b"X\n" + struct.pack(">4i", 3, 0x40300, 0x30500, len(encoding)) + encoding
    if path.suffix == ".rda":
        start = b"RDX3\n" + start + struct.pack(">4i", 1026, 1, 9, 1) + b"x"
        frame += struct.pack(">i", 254)
    path.write_bytes(start + frame)
    return path


def test_rs_integers_of_64_bits(tmp_path):
    def integer64(values):
        return r_object(np.array(values, np.int64).view(float), **{"class": [b"integer64"]})

    codes = [17031010100 + n for n in range(4)]
    columns = {"area": integer64(codes), "observed": integer64([3, 9, 0, -(2**63)])}
    data = mm.read_data(r_file(tmp_path / "c.rds", **columns))
    assert data.areas == tuple(map(str, codes))
    np.testing.assert_array_equal(data.observed.ravel(), [3, 9, 0, np.nan])


@pytest.mark.parametrize(
    ("zone", "moment", "month", "is_noted"),
    [
        (b"", "2019-12-31 23:00", "2019-12", True),
        (b"Europe/Madrid", "2019-12-31 23:00", "2020-01", False),
        (b"", "2020-01-01", "2020-01", False),
    ],
)
def test_rs_times_with_no_zone_are_noted(zone, moment, month, is_noted, tmp_path):
    seconds = [pd.Timestamp(moment).timestamp()] * 4
    time = r_object(seconds, tzone=[zone], **{"class": [b"POSIXct", b"POSIXt"]})
    path = r_file(tmp_path / "c.rds", time=time)
    data = mm.read_data(path, incidents=True, observed="observed", step="month")
    assert data.periods == (month,) and noted(data, "no zone") == is_noted


def test_an_r_file_is_in_the_encoding_that_it_declares(tmp_path):
    names = ["Cádiz", "León", "Œuf", "Ávila"]
    area = r_object([name.encode("cp1252") for name in names])
    for declared, encoding in ((b"CP1252", None), (b"CP1252", "cp1251"), (b"UTF-8", "cp1252")):
        path = r_file(tmp_path / "c.rds", declared, area=area)
        assert set(mm.read_data(path, encoding=encoding).areas) == set(names)


def test_an_sf_object_is_a_table_and_no_map(tmp_path):
    ring = r_object([0, 1, 1, 0, 0, 0, 1, 0])
    polygon = r_object((ring,), **{"class": [b"XY", b"POLYGON", b"sfg"]})
    geometry = r_object((polygon,) * 4, **{"class": [b"sfc_POLYGON", b"sfc"]})
    path = r_file(tmp_path / "m.rda", kind=(b"sf", b"data.frame"), geometry=geometry)
    assert read(path).observed.ravel().tolist() == [3, 9, 4, 5]
    with pytest.raises(mm.InputError, match=r"m\.rda is a file of R.*st_write"):
        read(path, map=path)


@pytest.fixture(params=["sav", "dta"])
def labelled(request, tmp_path):
    def write(frame, labels, **options):
        writer = getattr(pyreadstat, f"write_{request.param}")
        path = tmp_path / f"c.{request.param}"
        writer(frame, path, variable_value_labels=labels, **options.get(request.param, {}))
        return path

    write.code = {"sav": 99, "dta": "a"}[request.param]
    return write


def test_counts_keep_their_numbers_and_missing_codes_their_labels(labelled):
    code = labelled.code
    path = labelled(
        counts().assign(observed=[0, code, 12, 150]),
        {"observed": {0: "None", code: "Suppressed"}},
        sav={"missing_ranges": {"observed": [code]}},
        dta={"missing_user_values": {"observed": [code]}},
    )
    with pytest.raises(mm.InputError, match=r"'Suppressed'.*suppressed='1-9'"):
        read(path)
    data = read(path, suppressed="1-9")
    assert data.lower.ravel().tolist() == [0, 1, 12, 150]
    assert data.upper.ravel().tolist() == [0, 9, 12, 150]


@pytest.mark.parametrize(("code", "label"), [(999, "Suppressed"), (-1, "Suppressed"), (1, "1-9")])
def test_a_labelled_code_is_no_count(code, label, labelled):
    path = labelled(counts().assign(observed=[0, code, 12, 15]), {"observed": {code: label}})
    assert read(path, suppressed="1-9").upper.ravel().tolist() == [0, 9, 12, 15]


def test_categories_have_their_labels(labelled):
    path = labelled(counts().assign(kind=[1, 2, 1, 9]), {"kind": {1: "urban", 2: "rural"}})
    assert read(path, where={"kind": "urban"}, map=None).areas == ("Arle", "Cowes")


def test_areas_match_a_map_by_code_or_label(labelled):
    codes = [11, 12, 13, 14]
    path = labelled(counts(codes), {"area": dict(zip(codes, TOWNS, strict=True))})
    assert read(path).areas == read(path, map=None).areas == tuple(TOWNS)
    for on_map in (strip(codes), {11: [12], 12: [11], 13: [], 14: []}):
        assert read(path, map=on_map).areas == ("11", "12", "13", "14")


def test_two_areas_with_one_label_stay_apart(labelled):
    labels = {"area": {1: "Arle", 2: "Brill", 3: "Arle"}}
    data = mm.read_data(labelled(pd.DataFrame({"area": [1, 2, 3, 3]}), labels), incidents=True)
    assert data.areas == ("1", "2", "3") and data.observed.ravel().tolist() == [1, 1, 2]


def test_statas_weeks_run_on_over_the_new_year(tmp_path):
    starts = ["2020-12-16", "2020-12-23", "2021-01-01", "2021-01-08"]
    frame = tidy().assign(time=pd.to_datetime([*starts[:2], starts[3]] * 4))
    frame.to_stata(tmp_path / "c.dta", convert_dates={"time": "tw"}, write_index=False)
    data = read(tmp_path / "c.dta")
    assert data.periods == tuple(starts)
    np.testing.assert_array_equal(data.observed[0].ravel(), [14, 9, np.nan, 17])


def workbook(path, frame, *merged):
    book = openpyxl.Workbook()
    for row in [list(frame.columns), *frame.to_numpy().tolist()]:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_merged_cells_of_uneven_height(tmp_path):
    frame = tidy().iloc[[0, 1, 2, 3, 6, 9, 10]]
    assert_tidy(data := read(workbook(tmp_path / "c.xlsx", frame, "A2:A4", "A7:A8")), frame)
    assert data._ledger.skipped == 0 and noted(data, "merged")


def test_merged_cells_among_incidents_and_populations(tmp_path):
    cases = workbook(tmp_path / "c.xlsx", tidy().drop(columns="population"), "A2:A4")
    people = workbook(tmp_path / "p.xlsx", tidy().drop(columns="observed"), "A5:A7")
    assert_tidy(read(cases, incidents=True, observed="observed", population_table=people))


def test_a_merged_count_is_not_repeated(tmp_path):
    data = read(workbook(tmp_path / "c.xlsx", tidy(), "A2:A4", "C2:C3"))
    np.testing.assert_array_equal(data.observed[0].ravel(), [14, np.nan, 17])
