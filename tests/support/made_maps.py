"""Made-up maps of unit squares, and their simulated counts."""

import geopandas
import numpy as np
import pandas as pd
import shapely

from mmodels_pymc.readers.maps.matching import TableAreas
from mmodels_pymc.readers.maps.reader import MapReader

TOWNS = ["Arle", "Brill", "Cowes", "Deal"]


def square(x, y=0, width=1, height=1):
    return shapely.box(x, y, x + width, y + height)


def strip(names=TOWNS, *more, crs=3857, **columns):
    """A row of squares, and then the shapes `more`."""
    shapes = [square(n) for n in range(len(names) - len(more))]
    return geopandas.GeoDataFrame({"name": names, **columns}, geometry=[*shapes, *more], crs=crs)


def counts(areas=TOWNS):
    return pd.DataFrame({"area": areas, "observed": 10 + np.arange(len(areas)), "expected": 11.0})


def reader(source, **options):
    usual = dict.fromkeys(["map_id", "layer", "order"]) | {"contiguity": "queen", "tolerance": 0}
    switches = dict.fromkeys(["symmetrise", "link_islands", "drop_empty_areas"], False)
    return MapReader(source=source, **usual | switches | options)


def join(source, labels, cells=None, periods=None, notes=None, **options):
    own, notes = reader(source, **options), [] if notes is None else notes
    labels = own.recoded(np.array(labels, dtype=object))
    areas = TableAreas(labels, *(x if x is None else np.array(x) for x in (cells, periods)))
    return own.join(areas, notes)


def chain(names=TOWNS):
    return {frozenset(names[n : n + 2]) for n in range(len(names) - 1)}
