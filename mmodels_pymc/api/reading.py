"""From a user's table and map to `Data`, by a line of small steps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike

import pandas as pd

from mmodels_pymc.api.data import Data
from mmodels_pymc.data.calendar import Calendar
from mmodels_pymc.data.slices import conditions
from mmodels_pymc.errors import worded
from mmodels_pymc.readers.maps.reader import MapReader
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.steps import read_grid
from mmodels_pymc.readers.tables.counts import stated_range, stated_ranges
from mmodels_pymc.readers.tables.table import as_names

type Count = str | int | tuple[int, int]  # A count, a range of counts, or "missing".
type Names = str | Sequence[str] | None
type Source = str | PathLike[str] | pd.DataFrame


def read_data(
    counts: Source,
    map: object = None,
    *,
    area: Names = None,
    time: Names = None,
    outcome: Names = None,
    observed: Names = None,
    expected: Names = None,
    population: Names = None,
    rates: bool = False,
    strata: Names = None,
    reference_rates: Source | None = None,
    suppressed: Count | Mapping[str, Count] | None = None,
    period_order: Sequence[object] | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    map_id: Names = None,
    map_layer: str | None = None,
    map_order: Iterable[object] | PathLike[str] | None = None,
    contiguity: str = "queen",
    tolerance: float = 0,
    symmetrise: bool = False,
    link_islands: bool = False,
    drop_empty_areas: bool = False,
    trials: Names = None,
    where: Mapping[str, object] | None = None,
    exclude: Mapping[str, object] | None = None,
    columns: Names = None,
    wide: str | None = None,
    cumulative: bool = False,
    absent: Count | None = None,
    population_table: Source | None = None,
    incidents: bool = False,
    coordinates: Names = None,
    crs: object = None,
    step: str | None = None,
    names: str | None = None,
    recode: Mapping[str, str] | Source | None = None,
    map_where: Mapping[str, object] | None = None,
    drop_unmatched: bool = False,
    join_polygons: bool = False,
    age: str | None = None,
    weighted: bool = False,
    weeks: str | None = None,
    blank: Count | None = None,
    value: Names = None,
    standard_error: Names = None,
    variance: Names = None,
    parts: Mapping[str, Sequence[str]] | Source | None = None,
    neighbour_order: int = 1,
) -> Data:
    """Read counts and a map, match them by label, and check both.

    The table needs a row for each area, period and outcome, with the columns `area`, `observed`,
    and `expected` or `population`. `time` and `outcome` are optional, and any other column may
    serve as a covariate. Most such tables need none of the options below. Where a file could mean
    two things, the error names the option that settles it.

    Parameters
    ----------
    counts : path or DataFrame
        Delimited text (also compressed), a workbook, Parquet, a file of R, SPSS, SAS or Stata, or
        the attributes of a shapefile or GeoPackage. A DataFrame is not modified.
    map : path, GeoDataFrame, libpysal graph or dict, optional
        Polygons, or neighbours: GAL, GWT, INLA, WinBUGS, a CSV of pairs, or a list for each area in
        a CSV, a JSON file or a dict.
    area, time, outcome, observed, expected, population : str, optional
        Column names. Each defaults to the column of that same name, in any letter case. For a table
        with one count column per outcome, give `observed` as a list. `area` may be a list too, for
        a label in several columns, and `time` a year with a week, a month or a quarter. A list
        for `outcome`, such as race and sex, makes an outcome of each combination. With periods or
        ages, and no map, a table with no column of areas is of one area.
    rates : bool, default False
        Report rates per person, in place of risks relative to the expected counts. With `strata`
        they are indirectly standardised.
    strata : list of str, optional
        Columns such as age and sex, over which expected counts are standardised and summed.
    reference_rates : path or DataFrame, optional
        The strata with their `rate` per person, in place of the data's own rates.
    suppressed : str or dict, optional
        The range that a bare marker such as `*` stands for: "1-9", or "missing". A dict gives one
        for each marker.
    period_order : list, optional
        The periods in order, if their labels do not tell.
    day_first : bool, optional
        Whether 01/02/2020 is in February, if no other date tells.
    decimal : {".", ","}, optional
        The decimal mark, if no value tells whether 1,234 is over a thousand.
    encoding : str, optional
        The code page, such as "cp1250", of every file that is not Unicode and declares none.
    sheet : str, optional
        The sheet, layer or data frame that holds the table.
    map_id : str or list of str, optional
        The map's column of labels. The default is the one that matches the table.
    map_layer : str, optional
        The layer of a map file that has several.
    map_order : list or path, optional
        The areas in the order that a neighbour file numbers them.
    contiguity : {"queen", "rook"}, default "queen"
        Whether polygons that share only a point are neighbours, or must share a border.
    neighbour_order : int, default 1
        With 2, areas that share a neighbour are neighbours too; and so on.
    tolerance : float, default 0
        The widest gap between neighbouring polygons, in the map's units.
    symmetrise : bool, default False
        Make one-way links mutual.
    link_islands : bool, default False
        Link each area that has no neighbour to the nearest one.
    drop_empty_areas : bool, default False
        Drop the map's areas that have no rows. Otherwise they stay, and are predicted.
    trials : str, optional
        The column of binomial denominators, in place of expected counts and a population.
    where, exclude : dict, optional
        The rows to keep, and those to drop: columns, each with a value, a list of values, or a
        range whose two ends count: a slice, "2015..2019" or "..74".
    columns : list of str, optional
        Names for the leading columns of a file that has no header.
    wide : {"time", "area", "age"}, optional
        The axis that the count columns run over. Without `observed`, they are found by their
        headings. Beside a `time` column of years, they are its months, weeks or quarters.
    cumulative : bool, default False
        The counts are running totals.
    absent : str, optional
        What an absent row means: "zero", "missing", or a range such as "0-9".
    population_table : path or DataFrame, optional
        Populations and covariates, joined on the keys that it has, and interpolated in time.
    incidents : bool, default False
        Each row is one case, or `observed` cases. Rows add up, and absent cells are zero.
    coordinates : list of str, optional
        The columns that place each incident in a polygon: east, then north.
    crs : str, optional
        Their coordinate system, such as "EPSG:27700". The default is degrees.
    step : {"day", "week", "month", "quarter", "year"}, optional
        Gather dates into these periods.
    names : str, optional
        The column of the table or map with what to show people in place of each area's code.
    recode : dict or path, optional
        The new label of each area that was renamed or merged, in the tables and the map.
    map_where : dict, optional
        The polygons to keep, chosen as `where` chooses rows.
    drop_unmatched : bool, default False
        Drop the rows whose area is not on the map.
    join_polygons : bool, default False
        Join any polygons that share a label.
    age : str, optional
        The column of age groups, such as "5-9" or "85+", to keep as an ordered axis. Risks are then
        rates per person, if there is a population. It has no default.
    weighted : bool, default False
        Keep the weights of the neighbours, which must be positive and symmetric. `symmetrise` takes
        the mean of two that differ.
    weeks : {"iso", "mmwr"}, optional
        Weeks from Monday, which is the default, or from Sunday as the CDC numbers them.
    blank : str, optional
        What an empty count means, with the values of `absent`. The default is "missing".
    value : str or list of str, optional
        In place of `observed`, the column of values that are not counts, such as a survey's
        estimates; or one for each outcome. A population is then optional, and is only a weight.
    standard_error, variance : str or list of str, optional
        The known sampling error of each `value`, in one of the two forms. None of these three
        defaults to a column of its own name.
    parts : dict or path, optional
        The parts of each area that split, or a file of pairs. A row for such an area is the sum of
        its parts, which are on the map. One that kept its name is listed among its own parts.

    Returns
    -------
    Data
        Its `notes` say what was assumed or mended.

    Raises
    ------
    InputError
        With each fault that was found, where it is, and what to do.

    Examples
    --------
    Three areas in a row. For files, give their paths in the same places.

    >>> import pandas as pd
    >>> import mmodels_pymc as mm
    >>> table = pd.DataFrame(
    ...     {"district": ["A", "B", "C"], "cases": [4, 10, 6], "population": [100, 200, 100]}
    ... )
    >>> neighbours = {"A": ["B"], "B": ["A", "C"], "C": ["B"]}
    >>> data = mm.read_data(table, neighbours, area="district", observed="cases")
    >>> data.crude()
      area  observed  expected  ratio  rate
    0    A       4.0       5.0    0.8  0.04
    1    B      10.0      10.0    1.0  0.05
    2    C       6.0       5.0    1.2  0.06
    """
    reader = MapReader(
        source=map,
        map_id=map_id,
        layer=map_layer,
        order=map_order,
        contiguity=contiguity,
        tolerance=tolerance,
        symmetrise=symmetrise,
        link_islands=link_islands,
        drop_empty_areas=drop_empty_areas,
        where=map_where,
        recode=recode,
        drop_unmatched=drop_unmatched,
        join_polygons=join_polygons,
        weighted=weighted,
        neighbour_order=neighbour_order,
        encoding=encoding,
    )
    roles = {"area": area, "time": time, "outcome": outcome, "observed": observed}
    roles |= {"expected": expected, "population": population, "trials": trials}
    roles |= {"strata": strata, "coordinates": coordinates, "names": names, "age": age}
    roles |= {"value": value, "standard_error": standard_error, "variance": variance}
    calendar = Calendar(day_first, weeks, step)
    reading = Reading(
        counts=counts,
        map=reader,
        population_table=population_table,
        reference_rates=reference_rates,
        parts=parts,
        given={role: as_names(own) for role, own in roles.items()},
        columns=[x.strip() for name in as_names(columns) for x in name.split(",")],
        conditions=list(conditions(calendar, where=where, exclude=exclude)),
        suppressed=stated_ranges(suppressed),
        absent=None if absent is None else stated_range(absent, "absent"),
        blank=None if blank is None else stated_range(blank, "blank"),
        rates=rates,
        wide=wide,
        cumulative=cumulative,
        incidents=incidents,
        crs=crs,
        period_order=period_order,
        calendar=calendar,
        decimal=decimal,
        sheet=sheet,
    )
    data = read_grid(reading)
    notes = tuple(dict.fromkeys(worded(x) for x in reading.notes))
    return Data(**vars(replace(data, notes=notes, _ledger=reading.ledger)))
