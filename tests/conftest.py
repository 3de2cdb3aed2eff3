import gc
from pathlib import Path

import geopandas
import matplotlib
import pandas as pd
import pytensor
import pytest
import shapely
from hypothesis import HealthCheck, settings

import mmodels_pymc as mm
from mmodels_pymc.cli.main import main
from mmodels_pymc.linalg import matrices

matplotlib.use("Agg")
# PyTensor notes the stack at each variable that it makes. Raise this to trace an error in a graph.
pytensor.config.traceback__limit = 0
settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
SIMULATED = ROOT / "data" / "simulated"
NAMES = ["Ávila", "Bern", "Cork", "NA", "Évora", "Fife"]

short_run = pytest.mark.filterwarnings("ignore::mmodels_pymc.ConvergenceWarning")


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem():
    """Mark as slow every case of a test but those whose ids `slow_except` lists."""
    made = yield
    cases = made if isinstance(made, list) else []
    if cases and (mark := cases[0].get_closest_marker("slow_except")):
        if unknown := set(mark.args) - {case.callspec.id for case in cases}:
            pytest.fail(f"{cases[0].originalname} has no case {sorted(unknown)}", pytrace=False)
        for case in cases:
            if case.callspec.id not in mark.args:
                case.add_marker(pytest.mark.slow)
    return made


def pytest_collection_finish():
    """Graphs are many small objects, and each full collection would walk all the libraries too."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


def quick(model, data, **options):
    return model.fit(
        data, **{"seed": 1, "chains": 2, "draws": 200, "tune": 150, "progress": False, **options}
    )


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party data are not in ../shared/data")
    return folder


@pytest.fixture
def sparse_path(monkeypatch):
    monkeypatch.setattr(matrices, "DENSE_LIMIT", 0)
    monkeypatch.setattr("mmodels_pymc.inference.reparam.bases.MOST_PRODUCTS", -1)


@pytest.fixture(scope="session")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder), "--quiet"]) == 0
    return folder


@pytest.fixture(scope="session")
def demo(demo_folder):
    return mm.load(demo_folder)


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import chromium  # Only the reports' tests need Playwright.

    with chromium() as launched:
        yield launched


def make_squares(names=NAMES):
    """Two rows of three unit squares."""
    boxes = [shapely.box(n % 3, n // 3, n % 3 + 1, n // 3 + 1) for n in range(6)]
    return geopandas.GeoDataFrame({"name": names}, geometry=boxes, crs=3857)


def make_table(names=NAMES):
    index = pd.MultiIndex.from_product(
        [names, [2001, 2002, 2003], ["theft", "arson"]], names=["area", "time", "outcome"]
    )
    frame = index.to_frame(index=False)
    return frame.assign(observed=1000 + 37 * frame.index, expected=1100.25 + 31 * frame.index)


@pytest.fixture
def squares():
    return make_squares()


@pytest.fixture
def table():
    return make_table()


def assert_same_data(first, second):
    keys = ["area", *["time"] * first.has_time, *["outcome"] * first.has_outcome]
    frames = (data.to_frame().sort_values(keys, ignore_index=True) for data in (first, second))
    pd.testing.assert_frame_equal(*frames, check_exact=True)
    assert (first.areas, first.periods) == (second.areas, second.periods)
    assert first.neighbours.pairs.tolist() == second.neighbours.pairs.tolist()


def links(data):
    return {frozenset(data.areas[n] for n in pair) for pair in data.neighbours.pairs}
