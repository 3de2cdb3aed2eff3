"""A small fit whose tables were made once. Children that fork from its importer start warm."""

import mmodels_pymc as mm
from mmodels_pymc.results.cautions import by_cause
from tests.release import FROZEN

SAVED = FROZEN / "rates.nc"
FIT = mm.load(SAVED)
FIT.risks(), FIT.summary(), by_cause(FIT)
