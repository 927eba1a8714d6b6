"""Stores full-rate captures of the loads around starts, stops and torque peaks."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from drivetrain.block import LOAD_CHANNELS
from drivetrain.operation.results import WaveformPart
from storage.packing import COMPRESSED, pack, unpack
from storage.schema import waveforms
from storage.tables.records import follows, within


@dataclass(frozen=True)
class Capture:
    """A stored waveform as it is listed, without its samples. `id` is that of its first stored part."""

    id: int
    cause: str
    time: float
    start: float
    seconds: float


def write(connection: sa.Connection, entries: Iterable[tuple[int, WaveformPart]]) -> None:
    rows = [
        {
            "drive_id": drive_id,
            "cause": part.cause,
            "time": part.time,
            "start": part.start,
            "rate_hz": part.rate_hz,
            "samples": part.loads.shape[1],
            "loads": pack(part.loads.T, COMPRESSED),
        }
        for drive_id, part in entries
    ]
    if rows:
        connection.execute(waveforms.insert(), rows)


def captures(
    connection: sa.Connection,
    drive_id: int,
    since: float | None,
    until: float | None,
    before: tuple[float, str] | None,
    limit: int,
) -> list[Capture]:
    """List a drive's captures, newest first. `before` is the time and cause of the last one of the page before."""
    part = waveforms.c
    query = sa.select(
        sa.func.min(part.id), part.cause, part.time, sa.func.min(part.start), sa.func.sum(part.samples / part.rate_hz)
    ).where(part.drive_id == drive_id, within(part.time, since, until), follows(part.time, part.cause, before))
    query = query.group_by(part.time, part.cause).order_by(part.time.desc(), part.cause.desc()).limit(limit)
    return [Capture(*row) for row in connection.execute(query)]


def read(connection: sa.Connection, drive_id: int, capture_id: int) -> list[WaveformPart]:
    """The parts of a capture in order; none if there is no such capture."""
    first = connection.execute(waveforms.select().filter_by(drive_id=drive_id, id=capture_id)).first()
    if first is None:
        return []
    query = waveforms.select().filter_by(drive_id=drive_id, cause=first.cause, time=first.time)
    return [
        WaveformPart(
            row.time, row.cause, row.start, row.rate_hz, unpack(row.loads, len(LOAD_CHANNELS)).T.astype(np.float32)
        )
        for row in connection.execute(query.order_by(waveforms.c.start))
    ]
