"""Fill a template. Jinja escapes every label, and the scripts set labels only as text."""

import base64
import json
import zlib

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from mmodels_pymc.data.grid import disclaimer_of


def fill(template: str, **values: object) -> str:
    """Return the page, with its styles, scripts and data inside it."""
    environment = Environment(
        loader=PackageLoader("mmodels_pymc.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"cell": _cell, "packed": _packed}
    environment.globals["disclaimer_of"] = disclaimer_of
    return environment.get_template(template).render(values)


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "–" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return "–" if value is pd.NA else str(value)


def _packed(value: object) -> str:
    """JSON, deflated and in base 64, which `unpack` in page.js reads."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), 4)).decode()
