"""The published data sets, read in place from ../shared."""

import functools
import http.server
import shlex
import threading

import numpy as np
import pandas as pd
import pytest

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.readers import downloads
from tests.conftest import links
from validation.uttar_pradesh import criteria_row, parameter_row


@pytest.fixture(scope="module")
def state(shared):
    return mm.read_data(
        shared / "uttar_pradesh" / "counts.csv", shared / "uttar_pradesh" / "map.geojson"
    )


@pytest.mark.slow
def test_the_main_fit_agrees_with_the_paper(shared, tmp_path):
    folder = shared / "uttar_pradesh"
    flags = "--spatial icar --temporal rw1 --interaction II --effects fixed --seed 1".split()  # noqa: SIM905
    assert (
        main(
            [
                "fit",
                str(folder / "counts.csv"),
                "--map",
                str(folder / "map.geojson"),
                *flags,
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    fit = mm.load(tmp_path)
    assert fit.diagnostics.divergences == 0
    assert (
        criteria_row(fit, "main", 12355.856, 12379.212, 6338.481).misses
        + parameter_row(fit, "icar", "fixed").misses
        == []
    )
    assert (tmp_path / "report.html").stat().st_size < 5e6


# Table 1 of Vicente et al. (2020): min, q1, mean, q3, max, sd and cv, for rape and then for dowry
# deaths.
TABLE_1 = """
1 13.0 27.9 41.0 93 21.5 0.8 4 18.0 31.6 43.8 88 19.0 0.6
0 9.0 20.2 30.8 73 14.7 0.7 3 14.2 27.0 34.8 83 18.1 0.7
0 5.0 13.0 19.5 47 11.1 0.9 3 10.2 18.9 24.0 55 11.5 0.6
3 9.2 19.9 25.8 72 15.0 0.8 3 14.2 24.4 29.0 71 15.3 0.6
1 7.0 17.3 24.0 61 14.2 0.8 1 12.2 22.3 26.8 70 13.9 0.6
2 9.0 18.8 26.0 51 12.1 0.6 7 14.2 25.7 34.8 67 14.4 0.6
1 10.0 23.5 32.5 82 16.6 0.7 4 16.0 29.6 36.8 78 17.3 0.6
2 12.0 26.7 35.8 82 19.0 0.7 5 17.2 32.0 38.8 88 18.7 0.6
3 13.0 25.1 35.2 77 17.5 0.7 8 19.2 31.9 40.8 83 18.0 0.6
1 10.2 21.9 26.0 75 17.4 0.8 5 18.2 31.4 40.0 95 19.7 0.6
2 14.2 29.1 39.0 89 20.6 0.7 6 17.0 33.2 41.8 95 18.7 0.6
4 15.0 28.0 35.8 86 17.4 0.6 5 19.0 32.0 40.8 97 17.9 0.6
5 23.2 43.5 53.8 119 28.5 0.7 5 19.0 33.3 41.2 98 19.5 0.6
5 23.0 49.5 69.0 164 31.7 0.6 6 23.2 35.3 46.8 98 18.4 0.5
"""


def test_tables_1_and_2_of_the_2020_paper(state):
    ours = state.describe()[["min", "q1", "mean", "q3", "max", "sd", "cv"]].to_numpy()
    assert abs(ours.ravel() - np.array(TABLE_1.split(), dtype=float)).max() <= 0.05 + 1e-9
    correlations = state.crude_correlations().set_index("pattern")
    published = [
        [0.319, 0.371, 0.449, 0.449, 0.538, 0.621, 0.099, 0.220],
        [-0.369, 0.142, 0.396, 0.378, 0.630, 0.865, 0.300, 0.793],
    ]
    assert correlations.loc[:, "min":"cv"].astype(float).round(3).to_numpy().tolist() == published
    assert correlations["pooled"].round(2).tolist() == [0.53, 0.59]


def test_moran_and_geary_of_the_colombian_rates(shared):
    data = mm.read_data(shared / "colombia" / "counts.csv", shared / "colombia" / "map.geojson")
    assert data.autocorrelation()[["moran_i", "geary_c"]].round(3).to_numpy().tolist() == [
        [0.310, 0.585]
    ]


@pytest.mark.slow
def test_apulia_fits_on_its_full_map(shared):
    data = mm.read_data(
        shared / "apulia" / "counts.csv", shared / "apulia" / "map.gpkg", outcome="year"
    )
    fit = mm.Model().fit(data, seed=1, progress=False)
    assert fit.diagnostics.converged
    assert (len(data.areas), data.neighbours.n_pieces) == (257, 2)
    assert np.isfinite(fit.risks().query("area == '071026'")["mean"]).all()


@pytest.mark.slow
def test_ohio_fits_from_its_strata(shared):
    data = mm.read_data(
        shared / "ohio" / "counts.csv", shared / "ohio" / "map.geojson", strata=["gender", "race"]
    )
    table = pd.read_csv(shared / "ohio" / "counts.csv")
    totals = table.groupby(["gender", "race"])[["observed", "population"]].transform("sum")
    expected = (
        (table["population"] * totals["observed"] / totals["population"])
        .groupby([table["area"], table["time"]])
        .sum()
    )
    np.testing.assert_allclose(data.expected.ravel(), expected)
    assert mm.Model().fit(data, seed=1, progress=False).diagnostics.converged


def test_loaders_give_the_published_data(shared, state, monkeypatch):
    monkeypatch.setenv("MMODELS_DATA", str(shared / "originals"))
    apulia = mm.read_data(
        shared / "apulia" / "counts.csv", shared / "apulia" / "neighbours.csv", outcome="year"
    )
    colombia = mm.read_data(
        shared / "colombia" / "counts.csv", shared / "colombia" / "map.geojson", area="name"
    )
    for loaded, known in (
        (mm.datasets.uttar_pradesh(), state),
        (mm.datasets.apulia(), apulia),
        (mm.datasets.colombia(), colombia),
    ):
        assert links(loaded) == links(known)
        np.testing.assert_array_equal(loaded.observed, known.observed)
        np.testing.assert_allclose(loaded.expected, known.expected, rtol=1e-6)
        for name in loaded.covariates.keys() & {"TEP", "ER", "Rec", "NBI"}:
            np.testing.assert_allclose(loaded.covariates[name], known.covariates[name], atol=1e-6)


def test_downloads_are_checked_and_cached(shared, tmp_path, monkeypatch):
    source = downloads.COLOMBIA
    served = tmp_path / "served" / source.repository / source.commit / source.path
    served.parent.mkdir(parents=True)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.delenv("MMODELS_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(downloads.pooch, "os_cache", lambda _: tmp_path / "cache")
        with pytest.raises(
            mm.InputError, match=r"data\.RData.*download failed.*put it in .*cache.*MMODELS_DATA"
        ):
            mm.datasets.colombia()
        served.write_bytes(b"something else")
        with pytest.raises(mm.InputError, match="checksum"):
            mm.datasets.colombia()
        served.write_bytes((shared / "originals" / "data.RData").read_bytes())
        assert source.fetch().parent == tmp_path / "cache"
        server.shutdown()
    assert len(mm.datasets.colombia().areas) == 32


def test_a_folder_without_the_file_says_what_to_put_there(tmp_path, monkeypatch):
    monkeypatch.setenv("MMODELS_DATA", str(tmp_path))
    with pytest.raises(mm.InputError, match=r"dataMmodel\.RData is missing in"):
        mm.datasets.uttar_pradesh()


def test_north_carolina_needs_no_download():
    assert mm.datasets.north_carolina().observed.sum(axis=0).ravel().tolist() == [667, 836]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "shape", "cases"),
    [
        (
            "Suicide_15.txt --map county_adjacency.txt --area 'County Code' --observed Deaths",
            (3234, 1, 1),
            37_333,
        ),
        (
            "nm.cas --columns area,observed,time,age,sex --strata age,sex "
            "--population-table nm.pop --spatial iid",
            (32, 19, 1),
            1175,
        ),
    ],
    ids=["CDC WONDER", "SaTScan"],
)
def test_an_export_goes_to_a_report_in_one_command(
    command, shape, cases, shared, tmp_path, monkeypatch
):
    if not (folder := shared.parent / "exports" / "real").is_dir():
        pytest.skip("the third-party exports are not in ../shared/exports/real")
    monkeypatch.chdir(folder)
    assert main(["fit", *shlex.split(command), "--seed", "1", "--out", str(tmp_path)]) == 0
    data = mm.load(tmp_path).data
    assert (data.shape, np.nansum(data.observed)) == (shape, cases)
    assert (tmp_path / "report.html").exists()
