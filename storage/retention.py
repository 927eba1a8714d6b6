"""Drops old detail. Hourly rollups, tallies, starts and their reports, gaps, alarms and the journal stay for ever."""

import sqlalchemy as sa
from pydantic import Field

from drivetrain.description.table import Table
from storage import schema, timescale
from storage.database import Database

DAY_S = 86_400


class Retention(Table):
    """The `[retention]` table: how long each kind of detail is kept."""

    seconds_days: int = Field(30, ge=1, le=36_500)
    minutes_days: int = Field(400, ge=1, le=36_500)
    waveforms_days: int = Field(400, ge=1, le=36_500)
    # Of one drive. Past it, the oldest captures go.
    waveforms_mb: float = Field(500, gt=0, le=1e6)

    @property
    def rollup_days(self) -> dict[str, int]:
        return {
            "rollup_second": self.seconds_days,
            "drive_second": self.seconds_days,
            "rollup_minute": self.minutes_days,
        }


def apply_retention(database: Database, retention: Retention, now: float) -> None:
    """Drop what is past its retention, in many small transactions so that ingest never waits long."""
    with database.read() as connection:
        edition = timescale.edition(connection)
        series_ids = connection.scalars(sa.select(schema.series.c.id)).all()
        drive_ids = connection.scalars(sa.select(schema.drives.c.id)).all()
    for name, days in retention.rollup_days.items():
        table, before = schema.metadata.tables[name], now - days * DAY_S
        if edition != "none":
            timescale.drop_chunks(database, name, before)
            continue
        owner, ids = (table.c.drive_id, drive_ids) if table is schema.drive_second else (table.c.series_id, series_ids)
        for key in ids:
            with database.write() as connection:
                connection.execute(table.delete().where(owner == key, table.c.time < before))
    for drive_id in drive_ids:
        with database.write() as connection:
            _drop_detail(connection, drive_id, retention, now)


def _drop_detail(connection: sa.Connection, drive_id: int, retention: Retention, now: float) -> None:
    records, waveforms = schema.records, schema.waveforms
    old = records.c.kind.in_(("spectrum", "repair")) & (records.c.time < now - retention.seconds_days * DAY_S)
    old |= (records.c.kind == "raw_samples") & (records.c.time < now - retention.waveforms_days * DAY_S)
    connection.execute(records.delete().where(records.c.drive_id == drive_id, old))

    own = waveforms.c.drive_id == drive_id
    before, size = now - retention.waveforms_days * DAY_S, 0
    sizes = sa.select(waveforms.c.time, sa.func.sum(sa.func.length(waveforms.c.loads))).where(own)
    for time, capture_size in connection.execute(sizes.group_by(waveforms.c.time).order_by(waveforms.c.time.desc())):
        size += capture_size
        if size > retention.waveforms_mb * 1e6:
            before = max(before, time)
    connection.execute(waveforms.delete().where(own, waveforms.c.time <= before))
