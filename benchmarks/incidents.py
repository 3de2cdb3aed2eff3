"""Write five million simulated incidents on a map: python -m benchmarks.incidents MAP OUT.csv"""

import sys

import geopandas
import numpy as np
import pandas as pd

SIZE = 5_000_000
FLAGS = ["--incidents", "--coordinates", "lon,lat", "--step", "month", "--outcome", "offence"]
JOIN = """
import sys, geopandas, pandas
table, polygons = pandas.read_csv(sys.argv[1]), geopandas.read_parquet(sys.argv[2])
points = geopandas.points_from_xy(table["lon"], table["lat"], crs=4326).to_crs(polygons.crs)
geopandas.GeoDataFrame(table, geometry=points).sjoin(polygons, predicate="within")
"""


def simulate(polygons: geopandas.GeoDataFrame) -> pd.DataFrame:
    """Points around the areas' centres, each with its moment in five years. Some have no place."""
    random = np.random.default_rng(1)
    centres = polygons.representative_point().to_crs(4326).get_coordinates().to_numpy()
    places = random.choice(centres, SIZE) + random.normal(0, 0.02, (SIZE, 2))
    places[:5000], places[5000:10_000] = np.nan, 0
    days = pd.date_range("2020-01-01", "2024-12-31").strftime("%m/%d/%Y ").to_numpy()
    times = pd.date_range("2020-01-01", periods=86_400, freq="s").strftime("%I:%M:%S %p").to_numpy()
    return pd.DataFrame(
        {
            "reference": np.arange(SIZE),
            "time": random.choice(days, SIZE) + random.choice(times, SIZE),
            "offence": random.choice(["theft", "burglary", "assault"], SIZE),
            "lon": places[:, 0].round(6),
            "lat": places[:, 1].round(6),
        }
    )


if __name__ == "__main__":
    simulate(geopandas.read_parquet(sys.argv[1])).to_csv(sys.argv[2], index=False)
