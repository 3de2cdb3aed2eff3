"""Moved to `data/calendar/cycles.py`."""

from mmodels_pymc.data.calendar.cycles import positions_in_cycle

__all__ = ["positions_in_cycle"]
