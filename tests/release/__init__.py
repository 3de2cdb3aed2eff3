"""What version 0.1.0 offers, held as tests. They use public names only.

`freeze.py` wrote `frozen/` by running that version. Never write it again to make a test pass.
A result that was wrong is set aside in `test_fits.uncorrected`, and listed for those who upgrade.
"""

import json
from pathlib import Path

FROZEN = Path(__file__).parent / "frozen"


def frozen(name):
    return json.loads((FROZEN / f"{name}.json").read_text(encoding="utf-8"))
