"""Run every comparison, or those named: python -m validation [NAME ...]"""

import sys

from validation.alarms import alarms
from validation.apulia import apulia
from validation.colombia import colombia
from validation.cross_validated import cross_validation
from validation.further_analyses import further_analyses
from validation.harness import conclude, publish
from validation.held_out import coverage, leave_one_out
from validation.independent import independent_sampler
from validation.lagged_weather import dengue, london
from validation.laplace import laplace_against_nuts, published_by_laplace
from validation.life_tables import life_tables
from validation.other_packages import other_packages
from validation.shrunk import shrunk
from validation.sicily import sicily
from validation.split_districts import split_districts
from validation.structures import cohorts, shared_component, three_cancers
from validation.surveys import surveys
from validation.uttar_pradesh import rape_alone, two_crimes

STUDIES = (
    colombia,
    rape_alone,
    coverage,
    cross_validation,
    apulia,
    two_crimes,
    further_analyses,
    other_packages,
    life_tables,
    sicily,
    london,
    dengue,
    cohorts,
    shared_component,
    three_cancers,
    surveys,
    split_districts,
    shrunk,
    leave_one_out,
    independent_sampler,
    published_by_laplace,
    laplace_against_nuts,
    alarms,
)
PAGES = {"alarms": "alarms.md"}  # For the tables that are not in validation.md.

if __name__ == "__main__":
    by_name = {study.__name__: study for study in STUDIES}
    if not set(sys.argv[1:]) <= by_name.keys():
        sys.exit(f"Choose from: {', '.join(by_name)}.")
    tables = (table for name in sys.argv[1:] or by_name for table in by_name[name]().items())
    sys.exit(
        conclude(
            [
                miss
                for name, rows in tables
                for miss in publish(PAGES.get(name, "validation.md"), name, rows, "Case")
            ]
        )
    )
