"""Tables laid out as agencies publish them. All the files are simulated."""

import zipfile

import geopandas
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import mmodels_pymc as mm
from mmodels_pymc.readers import files
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import TOWNS, strip
from tests.support.made_tables import (
    CASES,
    assert_tidy,
    by_sex,
    fates,
    noted,
    read,
    saved,
    tidy,
    wide,
)

CODED = {"area": "Town Code", "time": "Year", "observed": "Deaths"}
FOOTER = '"---"\n"Dataset: Simulated deaths"\n"---"\nCaveats:\n"1. These are made up."\n'


def query_export(frame, totals=False, grand=None):
    """Tabs, a first column of notes, a rate with words in it, and a footer."""
    lines = ['"Notes"\t"Town Code"\t"Year"\tDeaths\tPopulation\tCrude Rate']
    for area, own in frame.groupby("area"):
        lines += [f'\t"{area}"\t"{t}"\t{n}\t{p}\tUnreliable' for _, t, n, p in own.to_numpy()]
        lines += [f'"Total"\t"{area}"\t\t{own["observed"].sum()}\t9\t1.5'] * totals
    lines += [f'"Total"\t\t\t{grand or frame["observed"].sum()}\t9\t1.5'] * totals
    return "\n".join([*lines, FOOTER])


@pytest.mark.parametrize("totals", [False, True])
def test_a_footer_and_total_rows_are_skipped(totals, tmp_path):
    data = read(saved(tmp_path, query_export(tidy(), totals)), **CODED)
    assert_tidy(data)
    assert fates(data) == (CASES, 2 * CASES * totals, 0)
    assert noted(data, "footnotes") and noted(data, "502 cases") == totals


def test_total_rows_at_several_levels_are_not_merged_cells():
    rows = []
    for _, own in by_sex().assign(notes="").groupby("area"):
        for _, year in own.groupby("time"):
            rows += [year, year[:1].assign(notes="Total", sex="", observed=year["observed"].sum())]
        rows.append(rows[-1].assign(time="", observed=own["observed"].sum()))
    assert_tidy(data := read(pd.concat(rows), strata="sex"), by_sex(), strata="sex")
    assert fates(data) == (CASES, 2 * CASES, 0)


def test_a_total_beyond_its_rows_shows_that_some_are_withheld(tmp_path):
    text = query_export(tidy().query("observed > 9"), totals=True, grand=CASES)
    assert noted(read(saved(tmp_path, text), **CODED), "251 is 9 more", "absent='0-")


@pytest.mark.parametrize(
    "layout",
    [
        " Simulated cases\nPeriod:2019\n{}Total;;251;1\n Fonte: none\n Notas:\n  Made up.\n",
        "{}\nSource:;simulated\n1;Figures for the last year are provisional\np;provisional\n",
        "{}Grand total;2019;83;171000\n",
        "{};;251;\n",
        "```\n{}```\n",
        "Table 4;;;\n;;;\n{}* Made up, all of it;;;\n",
    ],
)
def test_titles_totals_and_remarks(layout, tmp_path):
    assert_tidy(read(saved(tmp_path, layout.format(tidy().to_csv(index=False, sep=";")))))


def test_headings_and_headers_within_the_table(tmp_path):
    lines = tidy().to_csv(index=False).splitlines()
    lines[7:7] = ["Southern towns", lines[0], "Coast,,,"]
    lines[1:1] = [",-,(deaths),(persons)"]
    assert_tidy(read(saved(tmp_path, "\n".join(lines))))


def test_a_last_area_with_no_count_is_no_footnote(tmp_path):
    text = "area,observed,population\nArle,3,10\nBrill,4,10\nCowes,1,10\nDeal,,\n"
    assert read(saved(tmp_path, text)).has_row.all()
    assert read(saved(tmp_path, text.replace("Deal,,", "Fuentes,2,10")), map=None).shape[0] == 4


def test_merged_cells(tmp_path):
    frame = tidy()
    frame.set_index(["area", "time"]).to_excel(tmp_path / "c.xlsx")
    assert_tidy(read(tmp_path / "c.xlsx"))
    frame.loc[4, "area"] = ""
    with pytest.raises(mm.InputError, match="is empty in row 4"):
        read(frame)
    assert fates(read(frame, drop_unmatched=True)) == (CASES - 26, 0, 26)


def test_where_and_exclude():
    frame = pd.concat([tidy().assign(kind="a"), tidy().assign(kind="b", observed=1)])
    with pytest.raises(mm.InputError, match=r"differ in 'kind'.*where={'kind': 'a'}.$"):
        read(frame)
    for options in ({"where": {"KIND": "A"}}, {"exclude": {"kind": ["b"]}}):
        assert_tidy(data := read(frame, **options))
        assert fates(data) == (CASES, 0, 12)
    assert read(tidy(), where={"time": [2020, "2021"]}).periods == (2020, 2021)
    with pytest.raises(mm.InputError, match=r"No row has 'Bril'.*'Brill'}(.|\n)*no column 'sex'"):
        read(tidy(), where={"area": "Bril"}, exclude={"sex": "M"})


@pytest.mark.parametrize("form", ["{}", "X{}", "deaths_{}", "{} deaths", "{0} [YR{0}]"])
def test_periods_as_columns(form):
    frame = wide(tidy(), keys=["area", "population"])
    frame.columns = [form.format(x) if isinstance(x, int) else x for x in frame.columns]
    with pytest.raises(mm.InputError, match=r"wide='time'|observed='"):
        read(frame)
    assert_tidy(read(frame, wide="time"))
    data = read(frame.assign(Total=frame.iloc[:, 2:].sum(axis=1)), wide="time")
    assert fates(data) == (CASES, CASES, 0)
    data = read(frame, observed=list(frame.columns[2:]))
    assert data.shape == (4, 1, 3) and noted(data, "wide='time'")


def test_several_families_of_columns():
    long = tidy().assign(population=lambda t: t["population"] + t["time"], rain=range(12))
    frame = long.pivot(index="area", columns="time")
    frame.columns = [f"{name[:3]}_{year}" for name, year in frame.columns]
    with pytest.raises(mm.InputError, match="Several sets of columns"):
        read(frame, wide="time")
    assert_tidy(data := read(frame, wide="time", observed="obs", population="pop"), long)
    assert data.covariates["rai"].ravel().tolist() == list(range(12))
    listed = {"observed": list(frame.columns[:3]), "population": list(frame.columns[3:6])}
    assert_tidy(read(frame, wide="time", **listed), long)
    frame.iloc[1, 2] = -1
    with pytest.raises(mm.InputError, match="'-1' of 'obs_2021', in row 1"):
        read(frame.reset_index(), wide="time", **listed)


def test_keys_packed_in_the_first_column(tmp_path):
    lines = ["unit,measure,geo\\PERIOD\t2019 \t2020 \t2021 "]
    for measure, values in (("DIED", "observed"), ("POP", "population")):
        rows = wide(tidy(), values).to_numpy()
        lines += [f"NR,{measure},{area}\t{a} \t{b} bp\t{c} " for area, a, b, c in rows]
    path = saved(tmp_path, "\n".join(lines).replace("\t12 ", "\t: "), "export.tsv")
    options = {"area": "geo", "wide": "time"}
    with pytest.raises(mm.InputError, match=r"no column 'expected'(.|\n)*differ in 'measure'"):
        read(path, **options)
    with pytest.raises(mm.InputError, match=r"population='POP'.$"):
        read(path, **options, where={"measure": "DIED"}, population_table=path)
    data = read(path, **options, where={"measure": "DIED"}, population="POP")
    assert_tidy(data, tidy().replace({"observed": {12: np.nan}}))


@pytest.mark.parametrize("flag", [" p", "p", "*", " (e)", "[r]", " †"])
def test_flags_and_provisional_years(flag):
    frame = tidy().astype(str)
    frame.loc[frame["time"] == "2021", ["observed", "time"]] += flag
    assert_tidy(data := read(frame))
    assert noted(data, "flag", "4 values") and noted(data, "remarks")


@pytest.mark.parametrize("value", ["12 k", "12 m", "12+", "12%", "12 to"])
def test_what_may_change_a_count_is_no_flag(value):
    with pytest.raises(mm.InputError, match="not a count"):
        read(tidy().astype(str).replace("12", value))


def test_markers_with_several_meanings():
    frame = tidy().astype(str).replace({"9": "-"})
    with pytest.raises(mm.InputError, match=r"suppressed='1-9'.*suppressed='0'.$"):
        read(frame)
    assert fates(read(frame, suppressed=0)) == (CASES - 9, 0, 0)
    frame = frame.replace({"11": "X", "12": "Missing"})
    with pytest.raises(mm.InputError, match="suppressed='-=0,X=1-9'"):
        read(frame)
    upper = read(frame, suppressed="-=0,X=1-9").upper[..., 0]
    np.testing.assert_array_equal([upper[0, 1], *upper[3]], [0, 9, 16, np.nan])
    assert np.isnan(read(frame, suppressed="1-9").upper[3, 2, 0])


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        (["12/30/19", "12/31/19", "1/1/20"], ("2019-12-30", "2019-12-31", "2020-01-01")),
        (["30.12.99", "31.12.99", "01.01.00"], ("1999-12-30", "1999-12-31", "2000-01-01")),
        (["Nov-19", "Dec-19", "Jan-20"], ("2019-11", "2019-12", "2020-01")),
        (["99", "00", "01"], (1999, 2000, 2001)),
    ],
)
def test_years_in_two_digits(labels, periods):
    data = read(tidy().assign(time=labels * 4)[::-1])
    assert data.periods == periods and data.observed[0].ravel().tolist() == [14, 9, 17]


@pytest.mark.parametrize(
    "labels", [["1/2/20", "1/3/20", "1/4/20"], ["20-01-22", "20-01-23", "20-01-24"]]
)
def test_short_dates_with_two_readings_are_refused(labels):
    with pytest.raises(mm.InputError, match="day_first"):
        read(tidy().assign(time=labels * 4))


def test_a_label_in_several_columns_and_names():
    frame = tidy(["a", "b", "a", "d"]).assign(state=np.repeat(list("NNSS"), 3), name=tidy()["area"])
    with pytest.raises(mm.InputError, match=r"area=\['state', 'area'\].$"):
        mm.read_data(frame.drop(columns="name"))
    data = mm.read_data(frame, area="state,area", names="name")
    assert (data.areas, data.names) == (("N, a", "N, b", "S, a", "S, d"), tuple(TOWNS))
    assert read(tidy(), map=strip(long=list("wxyz")), names="long").names == tuple("wxyz")


def test_recoded_areas_add_up():
    frame = tidy()
    frame.loc[[0, 1], "area"] = "Old Arle"
    blank = pd.DataFrame({"area": ["Arle", "Old Arle"], "time": [2019, 2021]})
    assert_tidy(read(pd.concat([frame, blank]), recode={"Old Arle": "Arle"}))
    data = read(tidy(), recode={"Deal": "Cowes"})
    assert data.observed[2].ravel().tolist() == [46, 44, 53]
    assert data.population[2].ravel().tolist() == [89_000] * 3
    with pytest.raises(mm.InputError, match="Duplicate"):
        read(pd.concat([tidy(), tidy()[-1:]]), recode={"Deal": "Cowes"})


def zipped(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README.txt", "Simulated")
        archive.writestr("data/counts.csv", frame.to_csv(index=False))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("c.rds", lambda t, path: rdata.write_rds(path, t)),
        ("c.RData", lambda t, path: rdata.write_rda(path, {"n": 3, "t": t, "other": t[["time"]]})),
        ("c.sav", lambda t, path: pyreadstat.write_sav(t, path)),
        ("c.xpt", lambda t, path: pyreadstat.write_xport(t, path)),
        ("c.feather", lambda t, path: t.to_feather(path)),
        ("c.csv.xz", lambda t, path: t.to_csv(path, index=False)),
        ("c.zip", zipped),
    ],
)
def test_files_of_other_programs(name, write, tmp_path):
    frame = tidy().replace({"observed": {9: 0}}).astype({"area": object})
    write(frame, path := tmp_path / name)
    assert_tidy(read(path), frame)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(mm.InputError, match=name):
        read(path)


def test_value_labels_are_read(tmp_path):
    frame, labels = tidy(range(4)), {"area": dict(enumerate(TOWNS))}
    pyreadstat.write_sav(frame, tmp_path / "c.sav", variable_value_labels=labels)
    assert_tidy(read(tmp_path / "c.sav"))


@pytest.mark.parametrize("name", ["towns.shp", "towns.gpkg", "towns.geojson"])
def test_counts_in_the_map_file(name, tmp_path):
    frame = tidy().query("time == 2019").drop(columns="time").reset_index(drop=True)
    geopandas.GeoDataFrame(frame, geometry=strip().geometry).to_file(path := tmp_path / name)
    assert_tidy(read(path, map=path), frame)


def test_a_file_with_no_header(tmp_path):
    text = tidy()[["area", "observed", "time", "population"]].to_string(index=False, header=False)
    path = saved(tmp_path, f"Simulated deaths\n{text.replace('Arle ', 'Arle\t')}")
    with pytest.raises(mm.InputError, match="columns="):
        read(path)
    assert_tidy(read(path, columns="area,observed,time,population"))


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_ROWS", 10)
    tidy().to_parquet(tmp_path / "c.parquet")
    for source in (tidy(), saved(tmp_path, tidy()), tmp_path / "c.parquet"):
        with pytest.raises(mm.InputError, match="rows, and the limit is 10"):
            read(source)
