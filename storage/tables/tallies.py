"""Stores each shaft's damage, usage and rainflow matrices by hour, for ever.

A commit only appends to an inbox. `fold` adds the inbox to the hours, and to days and 32-day periods that make a long
span quick to read. Readers add the inbox themselves, so it does not matter when folding happens.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from drivetrain.arrays import Floats
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import matrix
from drivetrain.fatigue.counting.kernels import CELL_SIZE, KEY, SIGNAL_SHIFT
from drivetrain.fatigue.counting.shaft_counter import HOUR_S, Tally
from storage import bulk
from storage.database import upsert
from storage.packing import COMPRESSED, DOUBLES, SINGLES, pack, unpack
from storage.schema import drives, tallies, tally_inbox
from storage.tables import previews

SPANS_S = (HOUR_S, 86_400, 32 * 86_400)
END_OF_TIME = 4000 * SPANS_S[-1]
# Merging costs more than writing a few cells twice.
_CELLS_WORTH_MERGING = 600


@dataclass(frozen=True)
class Sum:
    """Tallies added up: a usage vector, and matrix cells."""

    usage: Floats
    cells: Floats


def _add_up(rows: Iterable[Any], signals: Collection[int] | None = None) -> Sum:
    total, parts = usage.nothing(), [np.zeros((0, CELL_SIZE))]
    for row in rows:
        total += usage.widened(unpack(row.usage, 1)[:, 0])
        if signals is None or signals:
            parts.append(unpack(row.cells, CELL_SIZE))
    cells = np.concatenate(parts)
    if signals:
        cells = cells[np.isin(cells[:, KEY].astype(np.int64) >> SIGNAL_SHIFT, list(signals))]
    return Sum(total, matrix.merge([cells]))


def inbox_row(drive_id: int, tally: Tally) -> previews.PreviewedTally:
    cells = np.concatenate(tally.cells) if tally.cells else np.zeros((0, CELL_SIZE))
    is_long = len(cells) > _CELLS_WORTH_MERGING
    packed = pack(matrix.merge([cells]), COMPRESSED) if is_long else pack(cells, SINGLES)
    return previews.PreviewedTally(drive_id, tally.ledger, tally.hour, pack(tally.usage, DOUBLES), packed)


def append(connection: sa.Connection, entries: Iterable[tuple[int, Tally]]) -> None:
    """Add (drive id, tally) pairs to the inbox."""
    rows = [inbox_row(drive_id, tally) for drive_id, tally in entries]
    ids, ledgers, hours = np.array([(row.drive_id, row.ledger, row.hour) for row in rows], np.int64).reshape(-1, 3).T
    usages, packed_cells = [row.usage for row in rows], [row.cells for row in rows]
    statement = "INSERT INTO tally_inbox (drive_id, ledger, hour, usage, cells) SELECT * FROM {new}"
    bulk.execute(connection, statement, drive_id=ids, ledger=ledgers, hour=hours, usage=usages, cells=packed_cells)


def unfolded_drives(connection: sa.Connection) -> list[int]:
    """The drives that have rows in the inbox."""
    return list(connection.scalars(sa.select(tally_inbox.c.drive_id).distinct()))


def fold(connection: sa.Connection, drive_id: int) -> None:
    """Move a drive's inbox into its hours, days and periods. Locks its tallies until the transaction ends."""
    connection.execute(sa.select(drives.c.id).where(drives.c.id == drive_id).with_for_update(key_share=True))
    taken = connection.execute(tally_inbox.delete().where(tally_inbox.c.drive_id == drive_id).returning(tally_inbox))
    by_hour = defaultdict(list)
    for row in taken.all():
        by_hour[row.ledger, row.hour].append(row)
    added: dict[tuple[int, int, int], list[Sum]] = defaultdict(list)
    for (ledger, hour), rows in by_hour.items():
        hour_sum = _add_up(rows)
        for span_s in SPANS_S:
            added[span_s, hour // span_s * span_s, ledger].append(hour_sum)
    for (span_s, start, ledger), sums in added.items():
        _add(
            connection,
            {"drive_id": drive_id, "span_s": span_s, "start": start, "ledger": ledger, "voided": False},
            sums,
        )


def _add(connection: sa.Connection, key: dict[str, int], sums: list[Sum]) -> None:
    sums = [*sums, _add_up(connection.execute(tallies.select().filter_by(**key)))]
    cells, total = matrix.merge([each.cells for each in sums]), np.sum([each.usage for each in sums], axis=0)
    # A struck event may leave a rounding error under zero.
    total[usage.DAMAGE] = total[usage.DAMAGE].clip(0)
    packed = {
        "usage": pack(total, DOUBLES),
        "cells": pack(cells, DOUBLES if key["span_s"] == SPANS_S[-1] else COMPRESSED),
    }
    insert = upsert(connection, tallies)
    replace = {name: insert.excluded[name] for name in packed}
    connection.execute(insert.on_conflict_do_update(index_elements=list(key), set_=replace), key | packed)


def read_sum(
    connection: sa.Connection,
    drive_id: int,
    ledgers: Collection[int],
    since: float = 0,
    until: float = END_OF_TIME,
    signals: Collection[int] | None = None,
) -> Sum:
    """The sum of the hours that the span touches, with the cells of `signals` (all, if None)."""
    since, until = whole_hours(since, until)
    spans = [
        (tallies.c.span_s == s) & (tallies.c.start >= a) & (tallies.c.start < b) for s, a, b in _cover(since, until)
    ]
    queries = [
        sa.select(table.c.usage, table.c.cells if signals is None or signals else sa.null()).where(
            table.c.drive_id == drive_id, table.c.ledger.in_(ledgers), within
        )
        for table, within in (
            (tallies, sa.or_(sa.false(), *spans) & ~tallies.c.voided),
            (tally_inbox, (tally_inbox.c.hour >= since) & (tally_inbox.c.hour < until)),
        )
    ]
    previewed = previews.read_tallies(connection, drive_id)
    newest = [each for each in previewed if each.ledger in ledgers and since <= each.hour < until]
    return _add_up([*connection.execute(sa.union_all(*queries)), *newest], signals)


def voided_hours(connection: sa.Connection, drive_id: int) -> set[int]:
    own = (tallies.c.drive_id == drive_id) & (tallies.c.span_s == HOUR_S)
    return set(connection.scalars(sa.select(tallies.c.start).where(own, tallies.c.voided)))


def whole_hours(since: float, until: float) -> tuple[int, int]:
    """The span, widened to whole hours."""
    return int(since // HOUR_S) * HOUR_S, -int(-until // HOUR_S) * HOUR_S


def _cover(since: int, until: int, level: int = len(SPANS_S) - 1) -> list[tuple[int, int, int]]:
    """The fewest stored rows that make up a span, as (span_s, first start, end)."""
    if since >= until:
        return []
    span_s = SPANS_S[level]
    first, end = -(-since // span_s) * span_s, until // span_s * span_s
    if first >= end:
        return _cover(since, until, level - 1)
    return [*_cover(since, first, level - 1), (span_s, first, end), *_cover(end, until, level - 1)]


def move_hours(
    connection: sa.Connection, drive_id: int, ledgers: Collection[int], since: int, until: int, to_ledger: int | None
) -> None:
    """Give whole hours to another ledger, or void them if `to_ledger` is None. Voided hours are kept, but not read."""
    fold(connection, drive_id)
    own = (tallies.c.drive_id == drive_id) & ~tallies.c.voided
    chosen = own & tallies.c.ledger.in_(ledgers) & (tallies.c.span_s == HOUR_S)
    taken = tallies.delete().where(chosen, tallies.c.start >= since, tallies.c.start < until).returning(tallies)
    hours = connection.execute(taken).all()
    for row in hours:
        key = {"drive_id": drive_id, "span_s": HOUR_S, "start": row.start, "ledger": to_ledger or row.ledger}
        _add(connection, key | {"voided": to_ledger is None}, [_add_up([row])])
    for below_s, span_s in zip(SPANS_S, SPANS_S[1:], strict=False):
        for start in {row.start // span_s * span_s for row in hours}:
            connection.execute(tallies.delete().where(own, tallies.c.span_s == span_s, tallies.c.start == start))
            within = (tallies.c.span_s == below_s) & (tallies.c.start >= start) & (tallies.c.start < start + span_s)
            parts = connection.execute(tallies.select().where(own, within)).all()
            for ledger in {part.ledger for part in parts}:
                key = {"drive_id": drive_id, "span_s": span_s, "start": start, "ledger": ledger, "voided": False}
                _add(connection, key, [_add_up(part for part in parts if part.ledger == ledger)])
