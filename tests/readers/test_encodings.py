"""Text in a legacy code page, in every kind of file. All the counts are simulated."""

import pandas as pd
import pytest

import mmodels_pymc as mm
from tests.conftest import links
from tests.support.advice import following_advice  # noqa: F401
from tests.support.made_maps import chain, counts, strip
from tests.support.made_tables import noted

POLISH = ["Ełk", "Płock", "Łódź", "Żory"]
LATIN = [name.encode("cp1250").decode("latin-1") for name in POLISH]
PAIRS = "from,to\nEłk,Płock\nPłock,Łódź\nŁódź,Żory\n"


def written(path, content, encoding="cp1250"):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Doña Eddy Lea Luna"),
        ("cp1252", "Ain Ardèche Isère Rhône"),
        ("cp1251", "Омск Пермь Тула Чита"),
        ("cp932", "京都府 北海道 大阪府 東京都"),
        ("utf-16-le", "Ełk Омск Тула 東京都"),
        ("utf-32", "Ełk Омск Тула 東京都"),
    ],
)
def test_an_encoding_is_detected_with_no_map(encoding, names, tmp_path):
    data = mm.read_data(written(tmp_path / "c.csv", counts(names.split()), encoding))
    assert data.areas == tuple(names.split())
    assert noted(data, "encoding=") != encoding.startswith("utf")


def test_a_wrong_guess_is_noted_and_the_option_mends_it(tmp_path):
    path = written(tmp_path / "c.csv", counts(POLISH))
    assert noted(mm.read_data(path), "read as cp1252", "encoding=")
    data = mm.read_data(path, encoding="cp1250")
    assert data.areas == tuple(POLISH) and not data.notes
    with pytest.raises(mm.InputError, match=r"Unknown encoding 'polish'.*encoding='cp1252'"):
        mm.read_data(path, encoding="polish")


def test_a_garbled_label_is_refused_with_the_option(tmp_path):
    path = written(tmp_path / "c.csv", counts(POLISH))
    with pytest.raises(mm.InputError, match="garbled, give its encoding="):
        mm.read_data(path, strip(POLISH), encoding="cp1252")
    assert links(mm.read_data(path, strip(POLISH), encoding="cp1250")) == chain(POLISH)


def test_a_neighbour_file_and_a_table_tell_each_others_encoding(tmp_path):
    for of_table, of_pairs in (("cp1250", "utf-8"), ("utf-8", "cp1250")):
        table = written(tmp_path / "c.csv", counts(POLISH), of_table)
        pairs = written(tmp_path / "n.csv", PAIRS, of_pairs)
        assert links(mm.read_data(table, pairs)) == chain(POLISH)


def test_the_option_reaches_every_text_file(tmp_path):
    table = counts(["Ełk", "Płock", "Łódź Stara", "Żory"]).drop(columns="expected")
    data = mm.read_data(
        written(tmp_path / "c.csv", table.assign(sex="żeńska")),
        written(tmp_path / "n.graph", "4\n1 1 2\n2 2 1 3\n3 2 2 4\n4 1 3\n"),
        map_order=written(tmp_path / "order.txt", "\n".join(POLISH)),
        recode=written(tmp_path / "r.csv", "Łódź Stara,Łódź\n"),
        population_table=written(
            tmp_path / "p.csv", pd.DataFrame({"area": POLISH, "population": 900})
        ),
        encoding="cp1250",
    )
    assert links(data) == chain(POLISH) and not noted(data, "encoding=")
    table = written(tmp_path / "c.csv", counts(POLISH))
    data = mm.read_data(table, written(tmp_path / "n.csv", PAIRS), encoding="cp1250")
    assert links(data) == chain(POLISH) and not data.notes


@pytest.mark.parametrize("own", ["utf-8", "utf-16"])
def test_the_option_leaves_unicode_alone(own, tmp_path):
    table = written(tmp_path / "c.csv", counts(POLISH))
    data = mm.read_data(table, written(tmp_path / "n.csv", PAIRS, own), encoding="cp1250")
    assert links(data) == chain(POLISH)


def test_a_file_that_the_option_does_not_fit_is_detected_with_a_note(tmp_path):
    data = mm.read_data(counts(POLISH), written(tmp_path / "n.csv", PAIRS), encoding="utf-8")
    assert links(data) == chain(POLISH) and noted(data, "n.csv is not utf-8")


def test_an_old_stata_file(tmp_path):
    counts(LATIN).to_stata(path := tmp_path / "c.dta", version=114, write_index=False)
    assert noted(mm.read_data(path), "encoding=")
    assert mm.read_data(path, encoding="cp1250").areas == tuple(POLISH)
    assert mm.read_data(path, strip(POLISH)).areas == tuple(POLISH)


def test_a_shapefile_that_declares_no_code_page(tmp_path):
    strip(POLISH).to_file(path := tmp_path / "m.shp", encoding="cp1250")
    assert links(mm.read_data(counts(POLISH), path, encoding="cp1251")) == chain(POLISH)
    path.with_suffix(".cpg").unlink()
    with pytest.raises(mm.InputError, match="encoding="):
        mm.read_data(counts(POLISH), path)
    assert links(mm.read_data(counts(POLISH), path, encoding="cp1250")) == chain(POLISH)
    strip(POLISH).to_file(path, encoding="utf-8")
    path.with_suffix(".cpg").unlink()
    assert links(mm.read_data(counts(POLISH), path)) == chain(POLISH)


@pytest.mark.parametrize("garbled", ["CÃ³rdoba", "C\ufffdrdoba", "C?rdoba"])
def test_with_no_map_a_label_garbled_in_one_row_gets_a_note(garbled, tmp_path):
    table = pd.concat([counts(["Córdoba", "León"]).assign(time=year) for year in (2019, 2020)])
    assert not mm.read_data(written(tmp_path / "c.csv", table, "utf-8")).notes
    table.iloc[0, 0] = garbled
    path = written(tmp_path / "c.csv", table, "utf-8")
    assert noted(mm.read_data(path), repr(garbled), "may be one", "encoding=")
    mended = mm.read_data(path, recode={garbled: "Córdoba"})
    assert mended.areas == ("Córdoba", "León") and mended.observed.sum() == 42


@pytest.mark.parametrize("name", ["Córdoba", "Łask", "Омск", "Côte d’Or"])
def test_text_that_was_garbled_before_it_was_saved_gets_a_note(name, tmp_path):
    for garbled in (name.encode().decode("cp1252", "replace"), f"{name[:1]}\ufffd{name[2:]}"):
        path = written(tmp_path / "c.csv", counts(["Leon", garbled]), "utf-8")
        assert noted(mm.read_data(path), "Line 3 of c.csv", "wrong encoding")
    sound = counts([name, "SÃO PAULO", "Åland", "CAMAQUÃ", "ÑUÑOA", "Äänekoski"])
    assert not mm.read_data(written(tmp_path / "c.csv", sound, "utf-8")).notes


def test_a_terminal_s_colours_are_no_part_of_a_label(tmp_path):
    path = written(tmp_path / "c.csv", counts(["\x1b[31mArle\x1b[0m", "Brill"]), "utf-8")
    assert mm.read_data(path).areas == ("Arle", "Brill")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("n_years", [1, 4, 12])
def test_utf_16_with_no_mark_is_read_in_its_own_byte_order(encoding, n_years, tmp_path):
    names = ["Cádiz", "Córdoba", "La Coruña", "León", "Madrid", "Álava"]
    table = pd.concat([counts(names).assign(time=2000 + n) for n in range(n_years)])
    data = mm.read_data(written(tmp_path / "c.csv", table, encoding))
    assert data.areas == tuple(names) and data.observed.sum() == 75 * n_years and not data.notes
