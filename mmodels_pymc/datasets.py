"""Example data sets. Each loader returns `Data`, and passes its keywords on to `read_data`.

The three published studies are downloaded once from their authors' repositories. To work
offline, put their files in a folder and name it in the environment variable MMODELS_DATA.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.api.data import Data
from mmodels_pymc.api.reading import read_data
from mmodels_pymc.data.grid import marked_as
from mmodels_pymc.docstrings import documented
from mmodels_pymc.readers import downloads

__all__ = ["apulia", "colombia", "north_carolina", "simulated", "uttar_pradesh"]

type Rings = Sequence[np.ndarray | list[np.ndarray]]  # An area's coordinates, perhaps by part.


@documented
def simulated(**options: Any) -> Data:
    """Simulated counts of two diseases in 60 made-up districts, 2015 to 2024.

    They ship with the package.

    Parameters
    ----------
    {read_options}

    Returns
    -------
    Data
        With expected counts, populations and polygons.

    Examples
    --------
    {simulated}
    >>> data.outcomes
    ('disease_a', 'disease_b')
    """
    folder = Path(__file__).parent / "simulated"
    if not folder.is_dir():  # This is a checkout, and not a wheel.
        folder = Path(__file__).parents[1] / "data" / "simulated"
    data = read_data(folder / "counts.csv", folder / "map.geojson", **options)
    return marked_as(data, "simulated, and the map is made up")


@documented
def uttar_pradesh(**options: Any) -> Data:
    """Reported rapes and dowry deaths in 70 districts of Uttar Pradesh, 2001 to 2014.

    From India's National Crime Records Bureau, as prepared by Vicente, Goicoa and Ugarte (2020).
    The population is women aged 15 to 49. The first call downloads the data, unless the folder in
    MMODELS_DATA has them.

    Parameters
    ----------
    {read_options}

    Returns
    -------
    Data
        With expected counts, populations and polygons.

    References
    ----------
    {VICENTE_2020}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.datasets.uttar_pradesh().shape
    (70, 14, 2)
    """
    objects = downloads.UTTAR_PRADESH.read()
    frames = {"rape": objects["data_UP"]["rape"], "dowry_death": objects["data_UP"]["dowry"]}
    table = pd.concat(frames, names=["outcome"]).reset_index("outcome")
    table = table[["dist", "year", "obs", "exp", "pop", "outcome"]]
    table.columns = ["area", "time", "observed", "expected", "population", "outcome"]
    shapes = objects["carto_UP"]
    return read_data(table, _map(shapes["dist"], shapes["geometry"], 4326), **options)


@documented
def apulia(**options: Any) -> Data:
    """Accesses to anti-violence centres in 256 municipalities of Apulia, 2021 to 2024.

    From the Apulia Region and ISTAT, as prepared in the repository lcef97/CAV_Puglia. As in that
    study, the years are the outcomes, the offset is the female population, and the Tremiti Islands
    are dropped. Pass `time="year"` for periods. The first call downloads the data, unless the
    folder in MMODELS_DATA has them.

    Parameters
    ----------
    {read_options}

    Returns
    -------
    Data
        As rates, with standardised covariates and polygons.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.datasets.apulia(time="year").shape
    (256, 4, 1)
    """
    table, shapes = downloads.APULIA_COUNTS.read()["dd"], downloads.APULIA_MAP.read()["Shp"]
    codes = [f"{int(code):06}" for code in shapes["PRO_COM"]]
    # The rows have no labels. They run by year, then by code, without the Tremiti Islands.
    cells = pd.MultiIndex.from_product(
        [range(2021, 2025), sorted(set(codes) - {"071026"})], names=["year", "area"]
    )
    names = {"N_ACC": "observed", "nn": "population", "TEP_th": "TEP"}
    table = (
        table[[*names, "ELI", "PGR", "UIS", "ELL", "PDI", "ER", "AES", "MFI"]]
        .rename(columns=names)
        .set_index(cells)
    )
    defaults: dict[str, Any] = {
        "outcome": None if options.get("time") else "year",
        "rates": True,
        "drop_empty_areas": True,
    }
    return read_data(table, _map(codes, shapes["geometry"], 32632), **defaults | options)


@documented
def colombia(**options: Any) -> Data:
    """Infant deaths and births in 32 departments of Colombia in 2005.

    The covariates and births are real. The real deaths are confidential: these are the authors'
    random redraw of them. The first call downloads the data, unless the folder in MMODELS_DATA has
    them.

    Parameters
    ----------
    {read_options}

    Returns
    -------
    Data
        As rates, with covariates and polygons.

    References
    ----------
    {MORALES_OTERO_2021}

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.datasets.colombia().shape
    (32, 1, 1)
    """
    layer = downloads.COLOMBIA.read()["colombia"]
    names = {"Dpt_name": "area", "Ndeaths": "observed", "N0years": "population", "RecH": "Rec"}
    table = layer.data[[*names, "NBI", "Viol", "HE", "Vac"]].rename(columns=names)
    rings = [[[ring.coords] for ring in department.Polygons] for department in layer.polygons]
    data = read_data(table, _map(table["area"], rings, 4326), **{"rates": True, **options})
    return marked_as(data, "a random redraw of the real ones")


@documented
def north_carolina(**options: Any) -> Data:
    """Sudden infant deaths in 100 counties of North Carolina, in 1974–78 and 1979–84.

    Published by Cressie (1993), and shipped with libpysal.

    Parameters
    ----------
    {read_options}

    Returns
    -------
    Data
        With births as the population, the share of them that were `nonwhite`, and polygons.

    Examples
    --------
    >>> import mmodels_pymc as mm
    >>> mm.datasets.north_carolina().periods
    ('1974-78', '1979-84')
    """
    from libpysal import examples

    shapes = geopandas.read_file(examples.get_path("sids2.shp")).set_crs(4267, allow_override=True)
    tables = [
        pd.DataFrame(
            {
                "area": shapes["NAME"],
                "time": period,
                "observed": shapes[f"SID{year}"],
                "population": shapes[f"BIR{year}"],
                "nonwhite": shapes[f"NWBIR{year}"] / shapes[f"BIR{year}"],
            }
        )
        for year, period in ((74, "1974-78"), (79, "1979-84"))
    ]
    return read_data(
        pd.concat(tables), shapes, **{"period_order": ["1974-78", "1979-84"], **options}
    )


def _map(labels: Iterable[str], geometries: Iterable[Rings], epsg: int) -> geopandas.GeoDataFrame:
    """Polygons from R's lists of rings. A ring inside another is a hole in it."""

    def shape(parts: Rings) -> shapely.Geometry:
        rings = [ring for part in parts for ring in (part if isinstance(part, list) else [part])]
        polygons = [shapely.make_valid(shapely.Polygon(ring), method="structure") for ring in rings]
        return reduce(shapely.symmetric_difference, polygons)

    return geopandas.GeoDataFrame(
        {"area": list(labels)}, geometry=[shape(parts) for parts in geometries], crs=epsg
    )
