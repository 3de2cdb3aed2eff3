"""Print pip constraints that hold each dependency to the lowest version in pyproject.toml.

The pins are exact, so pip refuses a floor that cannot be installed with the others.
"""

import re
import sys
import tomllib
from pathlib import Path

USERS_EXTRAS = ("cluster", "numpyro")


def pin(requirement: str) -> str:
    """`name==floor`, without the extras, which a constraint may not have."""
    if not (found := re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,.*)?", requirement)):
        sys.exit(f"Give {requirement!r} a lowest version in pyproject.toml, as name>=version.")
    return f"{found[1]}=={found[2]}"


def main() -> None:
    """Refuse any Python but the lowest, since old releases have no wheels for a newer one."""
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    lowest = project["requires-python"].removeprefix(">=")
    if lowest != f"{sys.version_info.major}.{sys.version_info.minor}":
        sys.exit(f"The lowest versions need Python {lowest}: add PYTHON=/path/to/python{lowest}")
    extras = (x for name in USERS_EXTRAS for x in project["optional-dependencies"][name])
    print(*map(pin, [*project["dependencies"], *extras]), sep="\n")


if __name__ == "__main__":
    main()
