"""The source papers' own R files: fetched once and checked, or read from a folder."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pooch

from mmodels_pymc.errors import InputError

FOLDER_VARIABLE = "MMODELS_DATA"
_RETRIES = 2
HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Download:
    """A file at one commit of its authors' repository."""

    repository: str
    commit: str
    path: str
    sha256: str

    def fetch(self) -> Path:
        """Return the file, from the MMODELS_DATA folder, the cache, or its repository."""
        name, url = Path(self.path).name, f"{HOST}/{self.repository}/{self.commit}/{self.path}"
        if folder := os.environ.get(FOLDER_VARIABLE):
            path = Path(folder) / name
            if not path.is_file() or pooch.file_hash(str(path)) != self.sha256:
                problem = "is not the published file" if path.is_file() else "is missing"
                raise InputError(
                    f"{name} {problem} in {folder}, which {FOLDER_VARIABLE} names. Download {url} "
                    "and put it there."
                )
            return path
        cache = pooch.os_cache("mmodels_pymc")
        files = pooch.Pooch(cache, "", {name: self.sha256}, {name: url}, retry_if_failed=_RETRIES)
        try:
            return Path(files.fetch(name, downloader=pooch.HTTPDownloader(timeout=30)))
        except (OSError, ValueError) as error:
            problem = f"could not be fetched in {_RETRIES + 1} tries"
            if not isinstance(error, OSError):
                problem += ": its checksum was wrong"
            elif hasattr(error, "request"):  # The errors of the network are OSErrors too.
                problem += ": the download failed"
            else:
                problem = f"could not be kept: the cache {cache} cannot be written to ({error})"
            raise InputError(
                f"{name} {problem}. Get it from {url}, and put it in {cache}, or in a folder that "
                f"you name in the environment variable {FOLDER_VARIABLE}."
            ) from error

    def read(self) -> dict[str, Any]:
        """Return the R objects in the file."""
        import rdata

        with warnings.catch_warnings(action="ignore"):  # It warns of every spatial class.
            return rdata.read_rda(self.fetch())


_APULIA = "lcef97/CAV_Puglia", "f60ef5effda652c5ca2e168bacf45ad1bf9d117e"
UTTAR_PRADESH = Download(
    "spatialstatisticsupna/Mmodels_SERRA_article",
    "6103ed008c229316a6b303b559e9dc9142ae6ac4",
    "R/dataMmodel.RData",
    "bc92428d5c292d336824b155592f91d14c3c2a4143cbbe0f92004f2e51a62045",
)
APULIA_COUNTS = Download(
    *_APULIA,
    "input/Replication/dd.RData",
    "fcf304bd6ae46fc7e719b55fd0d18bdc1e2b63aa7ace336832895f28e2c7ac3f",
)
APULIA_MAP = Download(
    *_APULIA, "input/Shp.RData", "617378ba1002b26eda069da96e253283b283266b145ef45081deb8dbf05a4857"
)
COLOMBIA = Download(
    "becarioprecario/DHGLM-INLA",
    "a4cf32c783d8f2b4cf40704c5d5de9750f352bbe",
    "Colombia_sim/data.RData",
    "cefe94a12019ddfdb72d3b66c971cd78c6ecfae2b2d939103981be42a5b70ad8",
)
