"""The calendar. It parses the labels of periods, names the next ones, and places them in cycles."""

from mmodels_pymc.data.calendar.parsing import (
    TIME_OF_DAY,
    Calendar,
    are_rolling,
    following,
    lengths_in_years,
    month_number,
    years_of,
)

__all__ = [
    "TIME_OF_DAY",
    "Calendar",
    "are_rolling",
    "following",
    "lengths_in_years",
    "month_number",
    "years_of",
]
