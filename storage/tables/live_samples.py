"""Passes a drive's latest samples from its worker to the API, which may be another process on another machine.

Requests are numbered. Nothing is written while nobody asks.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
import numpy as np
import sqlalchemy as sa

from drivetrain.arrays import Floats
from storage.database import upsert
from storage.packing import SINGLES, pack, unpack
from storage.schema import live_samples

_WAITING = sa.select(live_samples.c.mill, live_samples.c.drive, live_samples.c.asked).where(
    live_samples.c.asked > live_samples.c.answered
)


class Request(NamedTuple):
    mill: str
    drive: str
    number: int


@dataclass(frozen=True)
class LiveSamples:
    """Calibrated channels of one length, from `time` on. It has none if the worker holds no samples.

    `heard_at` is when the last of them arrived, by the worker's clock.
    """

    time: float
    rate_hz: float
    channels: Mapping[str, Floats]
    heard_at: float


NO_SAMPLES = LiveSamples(0.0, 1.0, {}, 0.0)


def ask(connection: sa.Connection, mill: str, drive: str) -> Request:
    insert = upsert(connection, live_samples).values(mill=mill, drive=drive, asked=1, answered=0)
    counted = insert.on_conflict_do_update(index_elements=["mill", "drive"], set_={"asked": live_samples.c.asked + 1})
    return Request(mill, drive, connection.execute(counted.returning(live_samples.c.asked)).scalar_one())


def waiting(connection: sa.Connection) -> list[Request]:
    return [Request(*row) for row in connection.execute(_WAITING)]


def answer(connection: sa.Connection, request: Request, samples: LiveSamples) -> None:
    with np.errstate(over="ignore"):
        packed = {name: pack(series, SINGLES) for name, series in samples.channels.items()}
    stored = msgspec.msgpack.encode([samples.time, samples.rate_hz, packed, samples.heard_at])
    update = live_samples.update().filter_by(mill=request.mill, drive=request.drive)
    connection.execute(update.values(answered=request.number, samples=stored))


def answer_to(connection: sa.Connection, request: Request) -> LiveSamples | None:
    """None until a worker has answered this request or a later one."""
    query = sa.select(live_samples.c.samples).filter_by(mill=request.mill, drive=request.drive)
    if (stored := connection.scalar(query.where(live_samples.c.answered >= request.number))) is None:
        return None
    time, rate_hz, packed, heard_at = msgspec.msgpack.decode(stored)
    return LiveSamples(time, rate_hz, {name: unpack(series, 1)[:, 0] for name, series in packed.items()}, heard_at)
