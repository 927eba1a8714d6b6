"""The state of a stage as bytes.

Each stage keeps all that it remembers in a `msgspec.Struct` whose fields have defaults, so a field can be added
without making older checkpoints unreadable. The encoding is MessagePack; an array is [dtype, shape, bytes].
A long one is [dtype, shape, bytes, true], with the first byte of every number, then the second, and so on: the high
bytes of a signal hardly change, so that compresses better.
"""

from typing import Any, TypeVar

import msgspec
import numpy as np

State = TypeVar("State")
_LONG_BYTES = 8000


def _encode_numpy(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.nbytes < _LONG_BYTES:
            return value.dtype.str, value.shape, value.tobytes()
        return value.dtype.str, value.shape, value.ravel().view(np.uint8).reshape(value.size, -1).T.tobytes(), True
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a checkpoint cannot hold a {type(value).__name__}")


def _decode_numpy(_kind: Any, value: Any) -> Any:
    dtype, shape, data, *by_byte = value
    if by_byte:
        data = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1).T.tobytes()
    return np.frombuffer(data, dtype=dtype).reshape(shape).copy()


_encoder = msgspec.msgpack.Encoder(enc_hook=_encode_numpy)


def save(state: object) -> bytes:
    return _encoder.encode(state)


def restore(data: bytes, kind: type[State]) -> State:
    return msgspec.msgpack.decode(data, type=kind, dec_hook=_decode_numpy)
