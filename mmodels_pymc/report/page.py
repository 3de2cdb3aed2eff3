"""Make an HTML page: fill its template, and embed its styles, scripts and numbers.

Jinja escapes every label, and the scripts set labels only as text.
"""

import base64
import json
import re
import zlib
from importlib.resources import files

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mmodels_pymc.data.grid import disclaimer_of
from mmodels_pymc.report.wording import capitalised

NOT_CONVERGED = "Do not use these results yet: the calculation has not converged."
_DIGITS = 4
_IMPORTS = re.compile(r'^import \{[^}]*\} from "\./(\w+)\.js";\n', re.MULTILINE)
_HEADINGS = {
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
    "p_value": "p-value",
    "moran_i": "Moran’s I",
    "moran_z": "z",
    "moran_p": "p-value",
    "time": "period",
}


def fill(template: str, **values: object) -> str:
    """Return the page, with its styles, scripts and data inside it."""
    environment = Environment(
        loader=PackageLoader("mmodels_pymc.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        optimized=False,  # Each template is filled once, so optimising it only takes time.
    )
    environment.filters |= {"cell": _cell, "heading": lambda name: _HEADINGS.get(name, name)}
    environment.filters["capitalised"] = capitalised
    environment.globals |= {"disclaimer_of": disclaimer_of, "styles": _styles, "scripts": _scripts}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(values)


def _source(name: str) -> str:
    return (files("mmodels_pymc.report") / "templates" / name).read_text(encoding="utf-8")


def _styles(*names: str) -> Markup:
    """Join some style sheets."""
    return Markup("\n".join(_source(f"styles/{name}.css") for name in names))


def _scripts(*names: str) -> Markup:
    """Join some scripts and all that they import into one module, each after those that it needs.

    A page is one file, so the imports are dropped, and no two scripts may declare one name.
    """
    texts: dict[str, str] = {}

    def add(name: str) -> None:
        if name not in texts:
            text = _source(f"scripts/{name}.js")
            for needed in _IMPORTS.findall(text):
                add(needed)
            texts[name] = _IMPORTS.sub("", text)

    for name in names:
        add(name)
    return Markup("\n".join(texts.values()))


def _cell(value: object) -> str:
    """Write a table's value. A number has four significant digits, and no exponent."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "–" if value is pd.NA else str(value)
    return "–" if np.isnan(value) else in_figures(value)


def in_figures(value: float, digits: int = _DIGITS) -> str:
    """Write a number to `digits` significant digits, with no exponent. A large one is in full."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _deflated(raw: bytes) -> str:
    return base64.b64encode(zlib.compress(raw, 4)).decode()


def packed(value: object) -> dict[str, str]:
    """A value as deflated JSON in base 64, which `readData` in page.js restores."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return {"deflatedJson": _deflated(text.encode())}


def packed_numbers(values: np.ndarray) -> dict[str, object]:
    """An array of whole numbers or NaN, which `readData` in page.js restores as a flat one.

    The floats' first bytes are stored together, then their second bytes, and so on. Most of those
    planes hardly vary, so they deflate far better than text.
    """
    is_small = not (abs(values) > 2**24).any()
    floats = np.ravel(values).astype("<f4" if is_small else "<f8")
    planes = floats.view(np.uint8).reshape(len(floats), floats.itemsize).T
    return {"deflatedPlanes": _deflated(planes.tobytes()), "width": floats.itemsize}


def rounded(values: np.ndarray, digits: int = _DIGITS) -> np.ndarray:
    """Round to so many significant digits, but never beyond a whole number."""
    sizes = np.where(np.isfinite(values) & (values != 0), abs(values), 1)
    scale = 10 ** (digits - 1 - np.floor(np.log10(sizes))).clip(0, 300)
    return np.round(values * scale) / scale


def decimals_for(median: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The numbers of decimals that give two significant digits to each interval's width.

    A median whose interval is above zero gets at least two as well. No median gets over six
    significant digits, since the draws hold about seven.
    """
    size = np.where(lower > 0, np.minimum(upper - lower, median), upper - lower)
    size = np.nan_to_num(np.maximum(size, 1e-4 * abs(median)))
    return (1 - np.floor(np.log10(np.where(size > 0, size, 10)))).clip(0, 15)
