"""Rows that are the sum of several cells: of areas that split, or of a band of age groups.

Such a row becomes one for each part, labelled in the column `whole` or `band`. One of them holds
the count and the others 0, so that rows can still be added up over strata and periods. Until
`attach` gives the parts their offsets, they have equal shares of the whole's.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mmodels_pymc.arrays import ratio
from mmodels_pymc.data import ages
from mmodels_pymc.data.grid import Grid
from mmodels_pymc.data.labels import as_label, loose
from mmodels_pymc.data.sums import Sums
from mmodels_pymc.errors import InputError, counted, listing, option, refusal
from mmodels_pymc.readers.files import Decoder
from mmodels_pymc.readers.maps.geography import Geography
from mmodels_pymc.readers.maps.recoding import read_pairs
from mmodels_pymc.readers.options import Reading
from mmodels_pymc.readers.tables import join
from mmodels_pymc.readers.tables.rows import COUNTS, SUMS, Column, CountRows, KeyedRows
from mmodels_pymc.readers.tables.table import agrees, categorical, groups_of

type Parts = dict[str, list[str]]  # The smallest parts of each whole.


def parts_of_areas(reading: Reading) -> Parts:
    """Read the option `parts`. An area may be among its own parts, and a part may have parts."""
    source, direct = reading.parts, dict[str, list[str]]()
    if isinstance(source, Mapping):
        lists = {x: [*y] if pd.api.types.is_list_like(y) else [y] for x, y in source.items()}
        lists = {x: as_label(y[0]).split(",") if len(y) == 1 else y for x, y in lists.items()}
        source = pd.Series(lists, dtype=object).explode()
    decoder = Decoder(reading.map.encoding, reading.notes)
    for pair in [] if source is None else read_pairs(source, decoder, "parts", ("whole", "part")):
        if not all(pair):
            raise InputError(f"parts pairs {pair[0]!r} with {pair[1]!r}. Give both labels.")
        whole, part = reading.map.recoded(np.array(pair, dtype=object))
        direct.setdefault(whole, []).append(part)
    if not direct and not isinstance(reading.parts, Mapping | None):
        raise InputError("The table of parts has no pairs. Give a row for each part of each whole.")
    spelt = {loose(whole): whole for whole in direct}

    def smallest(whole: str, *above: str) -> list[str]:
        if whole in above:
            raise InputError(f"parts makes {whole!r} a part of its own part {above[0]!r}.")
        found = []
        for part in direct[whole]:
            own = spelt.get(loose(part), part)
            found += smallest(own, whole, *above) if own in direct and own != whole else [own]
        return list(dict.fromkeys(found))

    return {whole: found for whole in direct if (found := smallest(whole)) != [whole]}


def _bands(labels: list[str], groups: list[str]) -> Parts:
    """Those of the `labels` whose ages are exactly those of several of the narrowest `groups`."""
    narrowest, found = [x for x in groups if x not in ages.covering(groups)], {}
    for label, (_, end) in ages.spans_of(labels).items():
        own = ages.spans_of(ages.nested(narrowest, [label]))
        if own and max(high for _, high in own.values()) == end:
            found[label] = list(own)
    return found


def as_parts(rows: CountRows, parts: Parts, reading: Reading) -> CountRows:
    """Turn each row that is a sum into rows for its parts."""
    if parts:
        labels = reading.map.recoded(rows.labels("area").to_numpy())
        if not rows.table.has_area:
            raise refusal("parts needs a column of areas. Name it with", area=...)
        for whole, own in parts.items():
            if len(own) == 1 and loose(whole) in map(loose, labels):
                raise refusal(
                    f"parts gives {whole!r} the one part {own[0]!r}. If it kept its name, list it "
                    f"too, as in {option(parts={whole: [whole, *own]})}. If it was renamed, use",
                    recode={whole: own[0]},
                )
        spelling = dict(zip(rows.labels("area"), labels, strict=True))
        rows = _split(rows, "area", parts, rows["time"], spelling, reading)
        if idle := [x for x in parts if x not in set(rows.frame["whole"].dropna())]:
            text = f"No row is the sum of its parts for {listing(map(repr, idle))}"
            reading.notes.append(f"{text}, so that entry of parts is not used.")
    if rows.age and not (reading.has_values or reading.given["trials"] or reading.cumulative):
        groups = [*rows.labels(rows.age)]
        bands = {} if reading.is_later else _bands(groups, groups)
        has, cell = _has_count(rows), rows.groups(rows.age)
        for band in list(bands):  # One that only repeats others is left to the rules for totals.
            own, inner = (has & rows.frame[rows.age].isin(x) for x in ([band], bands[band]))
            is_alone = ~np.isin(cell[own], cell[inner])
            if not is_alone.any() or (band in ages.covering_all(groups) and not is_alone.all()):
                del bands[band]
        if bands:
            rows = _split(rows, rows.age, bands, rows["time"], {}, reading)
    return rows


def _has_count(rows: KeyedRows) -> np.ndarray:
    """A mask of the rows with a count. A zero with no positive offset is a placeholder, not one."""
    if "lower" not in rows.frame:
        return np.zeros(len(rows.frame), dtype=bool)
    is_nobody = ~(rows.frame[rows.offsets] > 0).any(axis=1).to_numpy() & bool(rows.offsets)
    return (rows["upper"] > 0) | ((rows["upper"] == 0) & ~is_nobody)


def _split[R: KeyedRows](
    rows: R, key: Column, parts: Parts, time: np.ndarray, same: dict[str, str], reading: Reading
) -> R:
    """Replace the rows of wholes on one key by rows for their parts, the smallest wholes first.

    `same` has the labels that stand for others. A part's row that has no count supplies its own
    covariates, and its offsets in the columns "own population" and so on.
    """
    column, order = SUMS[key != "area"], sorted(parts, key=lambda whole: len(parts[whole]))
    written = rows.frame[key].astype(object)
    spelt = {loose(same.get(x, x)): x for x in written.unique()}
    wholes = pd.Categorical([None] * len(written), order, ordered=True)
    added = {f"own {x}": rows[x] for x in rows.offsets if f"own {x}" not in rows.frame}
    rows = rows.assign({key: written, column: wholes, "when": time}).assign(added)
    for size in sorted({*map(len, parts.values())}):
        pairs = [
            (x, loose(x), y, loose(y)) for x in order if len(parts[x]) == size for y in parts[x]
        ]
        codes, labels = pd.factorize(rows.frame[key])
        names = np.array([loose(same.get(x, x)) for x in labels], dtype=object)[codes]
        links = _links(rows, key, names, pd.DataFrame(pairs, columns=["whole", "of", "part", "is"]))
        gone = links["row"].to_numpy()
        if isinstance(rows, CountRows):
            links = _without_totals(rows, links, reading)
        at, own = links["row"].to_numpy(), links["own"].to_numpy()
        new = rows.having(rows.frame.iloc[at])
        changes: dict[Column, object] = {
            key: links["is"].map(spelt).fillna(links["part"]).to_numpy(object),
            column: pd.Categorical(links["whole"], order, ordered=True),
        }
        for name in rows.frame.columns.intersection(COUNTS):
            changes[name] = new[name] * ~links["row"].duplicated().to_numpy()
        for name in rows.offsets:
            values = np.append(rows[f"own {name}"], np.nan)[own]
            changes[f"own {name}"] = values = np.where(
                (values == 0) & (key == "area"), np.nan, values
            )
            changes[name] = np.where(np.isnan(new[name]), values, new[name] / np.bincount(at)[at])
        for covariate in rows.covariates:
            given = pd.Series(rows.frame[covariate].array.take(own, allow_fill=True))
            changes[covariate] = given.where(given.notna(), new.frame[covariate])
        kept = rows.frame[~np.isin(np.arange(len(names)), [*gone, *own])]
        rows = rows.having(pd.concat([kept, new.assign(changes).frame]))
    return rows.assign({key: categorical(*pd.factorize(rows.frame[key], sort=True))})


def _links(rows: KeyedRows, key: Column, names: np.ndarray, pairs: pd.DataFrame) -> pd.DataFrame:
    """A table that pairs each `row` of a whole with each `part`, and that part's `own` row or −1.

    An area that kept its name is among its own parts. Its row includes another part only before
    that part's first count (a split), or after its last if both were there at the start (a merger).
    """
    listed = pd.DataFrame({"of": names, "cell": rows.groups(key), "when": rows["when"]})
    links = listed.reset_index(names="row").merge(pairs, on="of")
    in_use = _has_count(rows)
    if "lower" not in rows.frame:
        in_use = (rows.frame[rows.offsets] > 0).any(axis=1).to_numpy() | (not rows.offsets)
    spans = listed[in_use].groupby("of")["when"].agg(["min", "max"])
    (first, last), (start, end) = (spans.reindex(links[x]).to_numpy(float).T for x in ("is", "of"))
    is_itself, when = links["is"] == links["of"], links["when"]
    has_joined = (first <= start) & (last < end) & (last < when)
    keeps_name = is_itself.groupby(links["row"]).transform("any")
    links = links[~keeps_name | is_itself | ~(first <= when) | has_joined]
    links = links[links["row"].duplicated(keep=False)]
    own = listed.reset_index(names="own").iloc[np.argsort(~in_use, kind="stable")]
    own = own.rename(columns={"of": "is"}).drop_duplicates(["is", "cell"])[["is", "cell", "own"]]
    links = links.merge(own, "left", ["is", "cell"])
    return links.assign(own=links["own"].mask(links["is"] == links["of"]).fillna(-1).astype(int))


def _without_totals(rows: CountRows, links: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Keep the links of the wholes whose parts have no counts of their own.

    A whole whose parts have counts is a total. It is dropped, or refused if they do not add up.
    """
    at, own = links["row"].to_numpy(), links["own"].to_numpy()
    has = np.append(_has_count(rows), False)
    n_counted, least, most = (
        np.bincount(at, np.where(has[own], x, 0))[at]
        for x in (1, rows["lower"][own], rows["upper"][own])
    )
    is_total = has[at] & (n_counted > 0)
    adds_up = (least <= rows["upper"][at]) & (rows["lower"][at] <= most)
    if (wrong := is_total & ~(adds_up & (n_counted == np.bincount(at)[at]))).any():
        n = int(np.argmax(wrong & has[own]))
        raise InputError(
            f"There is a count for {rows.describe(at[n])} in {rows.table.where(rows['row'][at[n]])}"
            f", and one for its part {links['part'].iloc[n]!r}, and it is not the total of all its "
            "parts' counts. Keep the count of the whole there, or those of the parts."
        )
    if len(totals := np.unique(at[is_total])):
        names = listing(map(repr, links["whole"][is_total].unique()))
        what = f"{counted(len(totals), 'row')} of {names} whose parts have counts too"
        reading.ledger.skip(rows["cases"][totals].sum(), what)
    is_unused = (rows.frame[rows.offsets] == 0).any(axis=1).to_numpy()[at] & ~has[at]
    links = links[(n_counted == 0) & ~is_unused]
    if (twice := links.duplicated(["is", "cell"], keep=False)).any():
        shared = links[twice & (links["is"] == links["is"][twice].iloc[0])]
        if len(wholes := shared["whole"].unique()) > 1:
            raise InputError(
                f"{shared['part'].iloc[0]!r} is a part of both {wholes[0]!r} and {wholes[1]!r}, so "
                "its cases would count twice. Add up those two, and give the parts of their sum."
            )
    return links


def with_wholes(geography: Geography, parts: Parts, rows: CountRows) -> Geography:
    """Return the geography with the wholes added as areas, since a population table may list them.

    A part that is in use and is not on the map is refused.
    """
    if not parts:
        return geography
    used = [x for whole in rows.frame["whole"].dropna().unique() for x in parts[whole]]
    labels = np.array([*used, *parts, *geography.areas], dtype=object)
    lacking = dict.fromkeys(labels[geography.locate(labels) < 0])
    if lost := [x for x in lacking if x in used]:
        text = f"The map lacks the parts {listing(map(repr, lost))}, so their sums cannot be used."
        raise refusal(f"{text} Add them, or leave out the rows of their whole with", exclude=...)
    return replace(geography, areas=(*geography.areas, *lacking))


def in_parts(
    source: KeyedRows, rows: CountRows, parts: Parts, geography: Geography, reading: Reading
) -> KeyedRows:
    """A second table with the populations of any wholes shared out among their parts."""
    splits: dict[Column, Parts] = {}
    if parts and "area" in source.frame:
        labels = sorted({*parts, *(x for own in parts.values() for x in own)})
        places = geography.locate(np.array([*labels, *geography.areas], dtype=object))
        area = {x: geography.areas[n] for x, n in zip(labels, places, strict=False) if n >= 0}
        known = (x for x in parts if {x, *parts[x]} <= area.keys())
        splits["area"] = {area[x]: [area[y] for y in parts[x]] for x in known}
    if rows.age and "band" in rows.frame and rows.age in source.frame:
        splits[rows.age] = _bands([*source.frame[rows.age].unique()], [*rows.labels(rows.age)])
    if not (splits := {key: own for key, own in splits.items() if own}):
        return source
    source = source.assign({"when": np.nan_to_num(join.times(rows, source)[1])})
    source = source.assign({"row": np.arange(len(source.frame))})
    for key, own in splits.items():
        source = _split(source, key, own, source["when"], {}, reading)
    return _shared_out(source, _with_own_offsets(source), source["row"], reading.notes)


def _in_sums(rows: KeyedRows) -> np.ndarray:
    """A mask of the rows that are parts."""
    return rows.frame[rows.frame.columns.intersection(SUMS)].notna().any(axis=1).to_numpy()


def _with_own_offsets[R: KeyedRows](rows: R) -> R:
    """The rows, with each part's offsets reset to those that the table gave it, or NaN."""
    is_part = _in_sums(rows)
    return rows.assign({x: np.where(is_part, rows[f"own {x}"], rows[x]) for x in rows.offsets})


def _sum_numbers(rows: CountRows) -> np.ndarray:
    """A number for each row, which the parts of one sum share."""
    frame = rows.frame.copy(deep=False)
    columns = {x: key for x, key in zip(SUMS, ("area", rows.age), strict=True) if x in frame}
    for column, key in columns.items():
        frame[key] = frame[key].where(frame[column].isna())
    return groups_of(frame, [*rows.keys, *columns])


def _shared_out[R: KeyedRows](rows: R, known: R, sums: np.ndarray, notes: list[str]) -> R:
    """Give the parts that lack an offset shares of (the whole's offset − the other parts' offsets).

    The shares are in proportion to the `known` offsets, or else to the same parts' offsets in the
    nearest periods. If the whole has no offset, those values are used unscaled.
    """
    is_part, series, time = _in_sums(rows), rows.groups("time"), np.nan_to_num(rows["when"])
    sizes, total = np.bincount(sums)[sums], partial(np.bincount, sums)
    for name in known.offsets:
        values = known[name].copy()
        nothing = np.full(len(values), np.nan)
        own, whole = (rows[x] if x in rows.frame else nothing for x in (f"own {name}", name))
        left = (total(whole) - total(np.nan_to_num(own)))[sums]
        is_free = is_part & np.isnan(own)
        is_alone = total(is_free)[sums] == 1
        for size in np.unique(sizes[is_free]):
            free = is_free & (sizes == size)
            needed, weights = free & np.isnan(values), np.where(free, values, 0)
            times = (series, time), (series[needed], time[needed])
            weights[needed] = join.at_times(pd.Series(values), *times)[0]
            share = np.where(is_alone | (left == 0), 1, ratio(weights, total(weights)[sums]))
            shared = np.where(left >= 0, left * share, np.nan)
            values[free] = np.where(np.isnan(left), weights, shared)[free]
        is_guess = is_free & np.isnan(known[name]) & ~np.isnan(values) & ~(is_alone & (left >= 0))
        if is_guess.any():
            notes.append(
                f"In {rows.name}, the {name} of {counted(int(is_guess.sum()), 'part')} of sums "
                "comes from their shares in the nearest periods."
            )
        if (is_part & (abs(total(values) - total(whole)) > 0.01 * total(whole))[sums]).any():
            text = f"In {rows.name}, the {name} of some parts does not add up to that of"
            notes.append(f"{text} their whole. The parts' own is used.")
        known = known.assign({name: values})
    return known


def attach(rows: CountRows, sources: list[KeyedRows], notes: list[str]) -> CountRows:
    """Fill in what the rows lack from the sources, and give each part its offsets."""
    if not (is_part := _in_sums(rows)).any():
        return join.attach_all(rows, sources, notes)
    sums = _sum_numbers(rows)
    rows = _shared_out(rows, join.attach_all(_with_own_offsets(rows), sources, notes), sums, notes)
    if not rows.offsets:
        return rows
    name = rows.offsets[0]
    if (lacking := is_part & np.isnan(rows[name]) & ~np.isnan(rows["lower"])).any():
        own = np.flatnonzero(lacking & (sums == sums[lacking][0])).tolist()
        raise refusal(
            f"Some part of a sum has no {name}, and no share of its whole's can be found for it: "
            f"see {listing((f'({rows.describe(n)})' for n in own), 4)}. Give each a row with an "
            "empty count, or use",
            population_table="population.csv",
        )
    order = np.lexsort([-rows[name], sums])  # The largest part takes the count: one may be empty.
    is_largest = np.isin(np.arange(len(sums)), order[np.diff(sums[order], prepend=-1) > 0])
    return rows.assign({x: np.bincount(sums, rows[x])[sums] * is_largest for x in COUNTS})


def with_sums(data: Grid, rows: CountRows, notes: list[str]) -> Grid:
    """Take the counts of the parts out of their cells, and keep their sums."""
    if not _in_sums(rows).any():
        return data
    rows = rows.over(rows.summed)
    rows = rows.keep(_in_sums(rows))
    labels = rows.frame.reindex(columns=SUMS).astype(object).fillna("")
    over_areas = _sum_numbers(rows.having(rows.frame.drop(columns="band", errors="ignore")))
    if not agrees(labels["band"], over_areas):
        raise InputError(
            "Some rows that are added up are sums over areas, and others over different age "
            "groups. Give all the parts of an area the same groups in each period."
        )
    _, first, numbers = np.unique(_sum_numbers(rows), return_index=True, return_inverse=True)
    cells = tuple(rows[key] for key in ("area", "time", rows.age, "outcome") if key)
    of_cell = np.full(data.shape, -1)
    of_cell[cells] = numbers
    name_of, names = pd.MultiIndex.from_frame(labels.iloc[first]).factorize(sort=True)
    lower, upper = (np.bincount(numbers, x[cells]) for x in (data.lower, data.upper))
    for column, what in zip(SUMS, ("their parts", "the age groups that they cover"), strict=True):
        own = []
        for label, times in pd.Series(rows["time"]).groupby(labels[column][labels[column] != ""]):
            ends = " to ".join(map(str, rows.labels("time")[np.unique([times.min(), times.max()])]))
            own.append(f"{label!r} ({ends})" if data.has_time else repr(label))
        if own:
            notes.append(f"The counts of {listing(own, 6)} are sums of {what}.")
    if any(x.name.casefold() not in map(str.casefold, rows.table.keys) for x in rows.covariates):
        notes.append(
            "A part with no covariates of its own has those of its whole. If one differs, such as "
            "its region, give the part a row with an empty count in each of those periods."
        )
    sums = Sums(of_cell, lower, upper, tuple(names), name_of)
    lower, upper = np.where(of_cell < 0, [data.lower, data.upper], np.nan)
    return replace(data, lower=lower, upper=upper, _sums=sums)
