"""The flags that say how to read the table and the map."""

from mmodels_pymc.cli.options import LIST, SWITCH, Flags, choice

DATA: Flags = {
    "--map": {"metavar": "FILE", "help": "Polygons, or a neighbour file."},
    "--area": {"metavar": "COLUMN", "help": "Each column defaults to the one of its own name."},
    "--time": {"metavar": "COLUMN"},
    "--outcome": {"metavar": "COLUMN"},
    "--observed": {**LIST, "help": "The counts: one column, or one for each outcome."},
    "--expected": LIST,
    "--population": LIST,
    "--rates": {**SWITCH, "help": "Report rates per person, standardised over any strata."},
    "--trials": {**LIST, "help": "The binomial denominator, in place of a population."},
    "--strata": {**LIST, "help": "Columns to standardise over, such as age and sex."},
    "--reference-rates": {"metavar": "FILE", "help": "The strata with their rate per person."},
    "--suppressed": {
        "metavar": "RANGE",
        "help": "What a marker such as * stands for: 1-9, or missing.",
    },
    "--period-order": {
        **LIST,
        "help": "The periods in order, if their labels do not tell.",
    },
    "--day-first/--month-first": {
        "default": None,
        "help": "How to read a date such as 01/02/2020.",
    },
    "--decimal": {"metavar": ".|,", "help": "The decimal mark, if the table does not tell."},
    "--encoding": {"metavar": "NAME", "help": "The code page of a text file that is not UTF-8."},
    "--sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "--map-id": {"metavar": "COLUMN", "help": "The map's column of labels."},
    "--map-layer": {"metavar": "NAME", "help": "The layer of a map file."},
    "--map-order": {
        "metavar": "FILE",
        "help": "The areas, one a line, as a neighbour file numbers them.",
    },
    "--contiguity": choice("queen|rook", "Whether a shared corner makes neighbours. [queen]"),
    "--tolerance": {
        "type": float,
        "help": "The widest gap between neighbours, in the map's units.",
    },
    "--symmetrise": {**SWITCH, "help": "Make one-way links mutual."},
    "--link-islands": {**SWITCH, "help": "Link each island to its nearest area."},
    "--drop-empty-areas": {**SWITCH, "help": "Drop the map's areas that have no rows."},
}
