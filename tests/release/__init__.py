"""What each release offers, held as tests. They use public names only.

`freeze.py` wrote `frozen/` by running each release. Never write it again to make a test pass.
A result that was wrong is set aside in `corrections.py`, and listed for those who upgrade.
"""

from pathlib import Path

FROZEN = Path(__file__).parent / "frozen"
