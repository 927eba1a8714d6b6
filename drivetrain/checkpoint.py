"""The state of a stage as bytes.

Each stage keeps all that it remembers in a `msgspec.Struct` whose fields have defaults, so a field can be added
without making older checkpoints unreadable. The encoding is MessagePack; an array is [dtype, shape, bytes].
"""

from typing import Any, TypeVar

import msgspec
import numpy as np

State = TypeVar("State")


def _encode_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a checkpoint cannot hold a {type(value).__name__}")


def _decode_numpy(_kind: Any, value: Any) -> Any:
    dtype, shape, data = value
    return np.frombuffer(data, dtype=dtype).reshape(shape).copy()


_encoder = msgspec.msgpack.Encoder(enc_hook=_encode_numpy)


def save(state: object) -> bytes:
    return _encoder.encode(state)


def restore(data: bytes, kind: type[State]) -> State:
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_decode_numpy)
