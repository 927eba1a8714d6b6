"""Packs numpy arrays into bytes for storage. The first byte names the form, so that others can be added."""

import base64
import sys
import zlib
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from drivetrain.arrays import Floats

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ZSTANDARD = b"\x28\xb5\x2f\xfd"
Form = Literal[b"d", b"f", b"z"]
DOUBLES: Form = b"d"
SINGLES: Form = b"f"
# Singles, column by column and byte by byte, deflated: the high bytes of a column hardly change.
COMPRESSED: Form = b"z"


def pack(rows: np.ndarray[Any, Any], form: Form) -> bytes:
    if form == DOUBLES:
        return form + rows.astype("<f8", copy=False).tobytes()
    if form == SINGLES:
        return form + rows.astype("<f4", copy=False).tobytes()
    columns = np.ascontiguousarray(rows.T, dtype="<f4")
    return form + zlib.compress(columns.view(np.uint8).reshape(-1, 4).T.tobytes(), 1)


def unpack(data: bytes, columns: int) -> Floats:
    if data[:1] == COMPRESSED:
        singles = np.frombuffer(zlib.decompress(data[1:]), np.uint8).reshape(4, -1).T.copy().view("<f4")
        return singles.reshape(columns, -1).T.astype(np.float64)
    return (
        np.frombuffer(data, "<f8" if data[:1] == DOUBLES else "<f4", offset=1).reshape(-1, columns).astype(np.float64)
    )


def deflate(state: bytes) -> bytes:
    """A checkpoint as it is stored. Zstandard takes a tenth of zlib's time."""
    return zstd.compress(state, 1)


def inflate(stored: bytes) -> bytes:
    """Formats 1 and 2 were stored as they are. A damaged frame stays as it is, and is refused as a checkpoint."""
    with suppress(zstd.ZstdError):
        return zstd.decompress(stored) if stored.startswith(_ZSTANDARD) else stored
    return stored


def to_text(values: np.ndarray[Any, Any]) -> str:
    """An array as text for a JSON record, such as a spectrum: half-precision floats, which keep three digits."""
    return base64.b64encode(np.clip(values, -6e4, 6e4).astype("<f2").tobytes()).decode()


def from_text(text: str) -> list[float]:
    values: list[float] = np.frombuffer(base64.b64decode(text), "<f2").astype(np.float64).round(6).tolist()
    return values
