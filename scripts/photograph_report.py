"""Photograph the first screen of the simulated study's report, for the README. It needs Chromium.

Run as: python scripts/photograph_report.py FILE.png
"""

import io
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

import mmodels_pymc as mm


def photograph(target: Path) -> None:
    """Fit the study, open its report at the area that leads the first list, and save a picture."""
    fit = mm.Model().fit(mm.datasets.simulated(), seed=1, progress=False)
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        fit.report(report := Path(folder, "report.html"), title="Two simulated diseases")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 818}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        page.locator("#level-lists button.link").first.dispatch_event("click")
        picture = Image.open(io.BytesIO(page.screenshot()))
    picture.convert("RGB").quantize(256).save(target, optimize=True)


if __name__ == "__main__":
    photograph(Path(sys.argv[1]))
