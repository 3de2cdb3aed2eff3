from functools import cache

import pytest

from tests.report import kinds


@pytest.fixture(scope="session")
def report(tmp_path_factory):
    """A function from a kind of fit to its report, which is written once."""
    folder = tmp_path_factory.mktemp("reports")

    @cache
    def of(kind):
        kinds.write_report(kind, folder / f"{kind}.html")
        return folder / f"{kind}.html"

    return of
