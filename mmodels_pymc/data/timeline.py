"""Moved to `data/calendar/timeline.py`."""

from mmodels_pymc.data.calendar.timeline import STEPS, WEEKS, Timeline, containing, in_years

__all__ = ["STEPS", "WEEKS", "Timeline", "containing", "in_years"]
