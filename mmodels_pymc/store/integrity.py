"""Whether a fit file is as it was written.

HDF5 has checksums for the numbers, but none for the index that finds them: a chunk that the index
has lost reads as NaN. So a file ends with a seal, a checksum of all its bytes, which readers of
HDF5 pass over. In a file without one, the index is checked against what it must hold.
"""

import os
import zlib
from itertools import pairwise, product
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

if TYPE_CHECKING:
    import h5py

_SEAL = b"\nmmodels crc32 "
_SEAL_SIZE = len(_SEAL) + 8
# HDF5's own blocks that end in unused zeros: how each begins, and its least size.
_PADDED = {b"TREE\x01": 2096, b"GCOL\x01": 4096}


def crc32(file: BinaryIO, size: int) -> int:
    """The CRC-32 of the first `size` bytes of a file, which are read in blocks."""
    file.seek(0)
    total = 0
    for start in range(0, size, 2**22):
        total = zlib.crc32(file.read(min(2**22, size - start)), total)
    return total


class Fingerprint(NamedTuple):
    """The `end` of a file, where a seal would be, and the `seal` that the bytes before call for."""

    seal: bytes
    end: bytes

    def is_sealed(self) -> bool:
        """Whether the file has a seal. Raise ValueError if it has one that does not match."""
        if self.end.startswith(_SEAL) and self.end != self.seal:
            raise ValueError("its checksum is wrong")
        return self.end == self.seal


def seal(path: Path) -> Fingerprint:
    """Append to a finished file the checksum of its bytes, and return its new fingerprint."""
    with path.open("ab+") as file:
        file.write(found := _SEAL + b"%08x" % crc32(file, file.seek(0, os.SEEK_END)))
    return Fingerprint(found, found)


def fingerprint(file: BinaryIO) -> Fingerprint:
    """Read a whole file, and return its last bytes with the seal that the rest call for."""
    size = file.seek(max(0, file.seek(0, os.SEEK_END) - _SEAL_SIZE))
    return Fingerprint(end=file.read(), seal=_SEAL + b"%08x" % crc32(file, size))


def check_chunks(file: BinaryIO, datasets: "list[h5py.Dataset]") -> None:
    """Raise an error unless every chunk is found, in a place of its own, with a right checksum."""
    spans = []
    for dataset in (item for item in datasets if item.fletcher32):
        size = prod(dataset.chunks) * dataset.dtype.itemsize + 4
        listed: list[h5py.h5d.StoreInfo] = []
        dataset.id.chunk_iter(listed.append)
        parts = {tuple(s.start for s in part): part for part in dataset.iter_chunks()}
        if sorted(chunk.chunk_offset for chunk in listed) != sorted(parts) or any(
            chunk.filter_mask or (chunk.size != size and not dataset.compression)
            for chunk in listed
        ):
            raise ValueError(f"the index of {dataset.name} is wrong")
        for corner, part in parts.items():
            dataset.id.read_direct_chunk(corner)  # A plain read would hide a failed search.
            dataset[part]
        spans += [(chunk.byte_offset, chunk.byte_offset + chunk.size) for chunk in listed]
    spans.sort()
    overlap = any(end > start for (_, end), (start, _) in pairwise(spans))
    if overlap or _in_padding(file, [start for start, _ in spans]):
        raise ValueError("its index points to a wrong place")


def _in_padding(file: BinaryIO, starts: list[int]) -> bool:
    """Whether a chunk lies inside a block of HDF5's, where zeros would pass for a checksum."""
    for start, (signature, size) in product(starts, _PADDED.items()):
        first = file.seek(max(0, start - size + 1))
        if signature in file.read(start - first):
            return True
    return False
