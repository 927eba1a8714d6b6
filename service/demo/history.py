"""Gives a simulated mill weeks or years of history, by repeating and scaling a few really simulated minutes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import sqlalchemy as sa
from msgspec.structs import astuple

from drivetrain.arrays import Floats, Integers
from drivetrain.block import LOAD_CHANNELS
from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import matrix
from drivetrain.fatigue.counting.shaft_counter import HOUR_S
from drivetrain.simulation import Behaviour
from ingest.commit import Batch, write_batches
from ingest.pipeline.checkpoint import DriveState
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.output import DriveOutput
from ingest.pipeline.stages.rollups import Latest
from service.demo.episodes import ORIGIN, Episode, play_episodes
from storage import bulk, schema
from storage.database import Database, on_postgresql
from storage.packing import COMPRESSED, DOUBLES, pack
from storage.tables import checkpoints, tallies
from storage.tables.journal import Entry
from storage.tables.names import Names

RUNS, STARTS, STOPS, STANDS = range(4)
# So many of the latest starts keep their full-rate captures.
CAPTURED_STARTS = 4


@dataclass(frozen=True)
class Change:
    """How a trend differs from its episodes' in each hour. The fatigue stays that of the episodes."""

    scale: Floats | float = 1.0
    offset: Floats | float = 0.0


@dataclass(frozen=True)
class Plan:
    """What the mill does in each hour from `since`, and which episode shows how. It begins and ends at rest."""

    since: int
    until: int
    doing: Integers
    episodes: Integers
    changes: Mapping[str, Change] = field(default_factory=dict)

    def changed(self, series: Sequence[str], change: Change) -> "Plan":
        """With this change on top of any that these series have."""
        known = {name: self.changes.get(name, Change()) for name in series}
        both = {name: Change(own.scale * change.scale, own.offset + change.offset) for name, own in known.items()}
        return replace(self, changes={**self.changes, **both})

    @property
    def is_running(self) -> Floats:
        return (self.doing <= STARTS).astype(np.float64)

    @property
    def hours(self) -> Integers:
        return self.since + HOUR_S * np.arange(len(self.doing))


def plan_history(until: float, days: int, starts_a_month: float, episodes: int, seed: int) -> Plan:
    """Each start follows a stop of a few hours. A month is 28 days."""
    if days < 1 or not 0 < starts_a_month <= 140:
        raise InputError("a history needs a day or more, and over 0 to 140 starts a month")
    rng, end, hours = np.random.default_rng(seed), int(until // 60 * 60), 24 * days
    doing = np.full(hours, STANDS)
    edges = np.linspace(0, hours - 1, max(1, round(starts_a_month * days / 28)) + 1).astype(int)
    for start, next_start in zip(edges, edges[1:], strict=False):
        stop = next_start - (1 if next_start == edges[-1] else rng.integers(1, min(8, (next_start - start) // 2) + 1))
        doing[start], doing[start + 1 : stop], doing[stop] = STARTS, RUNS, STOPS
    shifts = rng.integers(episodes, size=hours // 8).repeat(8)
    return Plan(tallies.whole_hours(0, end)[1] - hours * HOUR_S, end, doing, shifts)


def give_history(
    database: Database,
    name: str,
    mill: Mill,
    behaviour: Behaviour,
    until: float,
    *,
    days: int = 42,
    starts_a_month: float = 3,
    seed: int = 0,
) -> None:
    """For a simulated mill that has no data yet. The mill stands at `until`, so live data should begin at rest."""
    episodes = play_episodes(mill, behaviour, seed)
    write_history(database, name, mill, episodes, plan_history(until, days, starts_a_month, len(episodes), seed))


def write_history(
    database: Database,
    name: str,
    mill: Mill,
    episodes: Sequence[Episode],
    plan: Plan,
    minute_days: int = 7,
    narrate: Callable[[sa.Connection, MillPipeline], None] | None = None,
) -> None:
    """Minute rollups are written for the last `minute_days`, and no seconds. `narrate` may add alarms and work."""
    with database.write() as connection:
        saved, names = checkpoints.claim(connection, name, writer=None), Names()
        if saved.state is not None:
            raise InputError(f"{name} has data already: a history is made up only for a mill without any")
        pipeline = MillPipeline(name, mill)
        out = pipeline.out
        for drive, state in pipeline.state.drives.items():
            drive_id = names.drive(connection, name, drive)
            _write_tallies(connection, drive_id, state, _Mixer(episodes, drive), plan)
            series, minutes, chosen = _minutes(episodes, drive, plan)
            ids = names.series(connection, drive_id, set(series))
            _write_rollups(connection, {each: ids[each] for each in series}, minutes, chosen, plan, minute_days)
            _fill_totals(state, series, minutes, chosen, plan)
            _repeat_reports(out.drives[drive], episodes, drive, plan)
            for time in [record.time for record in out.drives[drive].records if record.kind == "start"]:
                pipeline.log_start(drive, time)
            pipeline.collect(drive, pipeline.drives[drive].estimate_life(plan.until))
        if narrate:
            narrate(connection, pipeline)
        pipeline.advance(plan.until)
        # Only how the rules stand at the end is news.
        out.findings[:] = {(each.rule, each.drive): each for each in out.findings}.values()
        why = f"{len(plan.doing) // 24} days of simulated history, scaled from a few simulated minutes"
        out.entries.append(Entry(plan.until, name, None, "history_simulated", why=why))
        output, after = pipeline.take()
        write_batches(connection, names, [Batch(checkpoints.Checkpoint(name, saved.revision, after), output)])


class _Mixer:
    """Makes tallies out of amounts of each episode's running, standing, and start with its stop."""

    def __init__(self, episodes: Sequence[Episode], drive: str) -> None:
        own = [episode.drives[drive] for episode in episodes]
        self._parts = [part for each in own for part in (each.running, each.standing, each.start_stop)]
        self.usages = np.array([part.usage for part in self._parts])
        self.packed = cache(self._packed)

    def hourly_amounts(self, plan: Plan) -> Floats:
        """A start's hour also gets its stop."""
        start_stop_s = np.array([usage.sampled_s(each) for each in self.usages[2::3]])[plan.episodes]
        seconds, starts = np.minimum(plan.until - plan.hours, HOUR_S), plan.doing == STARTS
        amounts = np.zeros((len(plan.doing), len(self._parts) // 3, 3))
        amounts[np.arange(len(amounts)), plan.episodes] = np.column_stack(
            [(seconds - starts * start_stop_s) * (plan.doing <= STARTS), seconds * (plan.doing > STARTS), starts]
        )
        return amounts.reshape(len(amounts), -1)

    def _packed(self, span_s: int, *amounts: float) -> tuple[bytes, bytes]:
        cells = matrix.merge([part.cells * [1, n, n, n] for part, n in zip(self._parts, amounts, strict=True) if n])
        form = DOUBLES if span_s == tallies.SPANS_S[-1] else COMPRESSED
        return pack(np.array(amounts) @ self.usages, DOUBLES), pack(cells, form)


def _write_tallies(connection: sa.Connection, drive_id: int, state: DriveState, mixer: _Mixer, plan: Plan) -> None:
    book, amounts = state.counting.book, mixer.hourly_amounts(plan)
    for hour, used in zip(plan.hours.tolist(), amounts @ mixer.usages, strict=True):
        book.enter(hour, used)
    ledger = book.ledgers[-1]
    ledger.since, ledger.until = float(plan.since), float(plan.until)
    for span_s in tallies.SPANS_S:
        begins, firsts = np.unique(plan.hours // span_s * span_s, return_index=True)
        key = {"drive_id": drive_id, "span_s": span_s, "ledger": ledger.number, "voided": False}
        rows = [
            key | dict(zip(("start", "usage", "cells"), (begin, *mixer.packed(span_s, *row)), strict=True))
            for begin, row in zip(begins.tolist(), np.add.reduceat(amounts, firsts).tolist(), strict=True)
        ]
        connection.execute(schema.tallies.insert(), rows)


def _minutes(episodes: Sequence[Episode], drive: str, plan: Plan) -> tuple[list[str], Floats, Integers]:
    """The series, the episodes' minutes as [minute, series, figure], and which of them fills each [hour, minute].

    The figures are count, minimum, maximum, sum and sum of squares. Minute 0 is an empty one.
    """
    series = sorted(
        {name for episode in episodes for each in episode.drives[drive].output.minutes for name in each.buckets}
    )
    firsts = np.cumsum([1, *(episode.lead_minutes + 3 for episode in episodes)])
    minutes = np.tile([0.0, np.inf, -np.inf, 0.0, 0.0], (firsts[-1], len(series), 1))
    layouts = np.zeros((len(episodes), 4, 60), dtype=np.int64)
    for episode, first, layout in zip(episodes, firsts, layouts, strict=False):
        lead, steady = episode.lead_minutes, first + episode.lead_minutes
        for minute in episode.drives[drive].output.minutes:
            if (at := first + (minute.time - ORIGIN) // 60) <= steady + 2:
                for name, bucket in minute.buckets.items():
                    old = minutes[at, series.index(name)]
                    old[:] = _merged(np.array([old, astuple(bucket)]))
        layout[[RUNS, STARTS]], layout[[STOPS, STANDS]] = steady, steady + 2
        layout[STARTS, :lead], layout[STOPS, 0] = np.arange(first, steady), steady + 1
    chosen = layouts[plan.episodes, plan.doing]
    chosen.flat[(plan.until - plan.since) // 60 :] = 0
    return series, minutes, chosen


def _merged(buckets: Floats) -> Floats:
    """Along the first axis."""
    merged: Floats = buckets.sum(axis=0)
    merged[..., 1], merged[..., 2] = buckets[..., 1].min(axis=0), buckets[..., 2].max(axis=0)
    return merged


def _write_rollups(
    connection: sa.Connection,
    series_ids: dict[str, int],
    minutes: Floats,
    chosen: Integers,
    plan: Plan,
    minute_days: int,
) -> None:
    ids, scales, offsets = np.array(list(series_ids.values())), *np.zeros((2, len(chosen), len(series_ids)))
    for at, name in enumerate(series_ids):
        change = plan.changes.get(name, Change())
        scales[:, at], offsets[:, at] = change.scale, change.offset

    def write(table: str, times: Integers, buckets: Floats) -> None:
        series, rows = np.nonzero(buckets[:, :, 0].T)
        count, lowest, highest, total, squares = buckets[rows, series].T
        scale, offset = (each[(times[rows] - plan.since) // HOUR_S, series] for each in (scales, offsets))
        squares = scale**2 * squares + 2 * scale * offset * total + offset**2 * count
        lowest, highest, total = scale * lowest + offset, scale * highest + offset, scale * total + offset * count
        moment = "to_timestamp(time)" if on_postgresql(connection) else "time"
        figures = "count, min, max, sum, squares"
        bulk.execute(
            connection,
            f"INSERT INTO {table} (series_id, time, {figures}) SELECT series_id, {moment}, {figures} FROM {{new}}",
            series_id=ids[series], time=times[rows], count=count.astype(np.int64),
            min=lowest, max=highest, sum=total, squares=squares,
        )  # fmt: skip

    layouts, of_hour = np.unique(chosen, axis=0, return_inverse=True)
    write("rollup_hour", plan.hours, _merged(minutes[layouts.T])[of_hour.ravel()])
    for first in range(max(len(chosen) - 24 * minute_days, 0), len(chosen), 24 * 7):
        week = chosen[first : first + 24 * 7].ravel()
        write("rollup_minute", plan.hours[first] + 60 * np.arange(len(week)), minutes[week])


def _fill_totals(state: DriveState, series: list[str], minutes: Floats, chosen: Integers, plan: Plan) -> None:
    counts = np.bincount(chosen.ravel(), minlength=len(minutes)) @ minutes[:, :, 0]
    totals = state.totals
    totals.by_channel = {name: int(count) for name, count in zip(series, counts, strict=True) if name in LOAD_CHANNELS}
    totals.samples, totals.latest = max(totals.by_channel.values(), default=0), float(plan.until)
    totals.state, totals.state_since = "stopped", float(plan.hours[plan.doing == STOPS][-1])
    for at, name in enumerate(series):
        if len(filled := np.flatnonzero(minutes[:, at, 0][chosen.ravel()])):
            count, _, _, total, _ = minutes[chosen.flat[filled[-1]], at].tolist()
            state.rollups.latest[name] = Latest(float(plan.since + 60 * filled[-1]), total / count)


def start_shift_s(plan: Plan, hour: int) -> int:
    """From the times of an episode to those of the start that repeats it in this hour."""
    return int(plan.hours[hour] - ORIGIN)


def _repeat_reports(out: DriveOutput, episodes: Sequence[Episode], drive: str, plan: Plan) -> None:
    captured_from = plan.hours[plan.doing == STARTS][-CAPTURED_STARTS:][0]
    for at in np.flatnonzero((plan.doing == STARTS) | (plan.doing == STOPS)):
        episode, is_stop = episodes[plan.episodes[at]], plan.doing[at] == STOPS
        output, stop_s = episode.drives[drive].output, 60 * (episode.lead_minutes + 1)
        shift, turn = start_shift_s(plan, int(at)) - int(is_stop) * stop_s, ORIGIN + stop_s - 5
        latest = {(record.kind, record.time, record.name): record for record in output.records}
        for record in latest.values():
            if (record.time >= turn) == is_stop and record.kind != "health":
                moved = {key: record.data[key] + shift for key in ("time", "end") if record.data.get(key)}
                out.records.append(replace(record, time=record.time + shift, data=record.data | moved))
        if plan.hours[at] >= captured_from:
            own = (part for part in output.waveforms if (part.time >= turn) == is_stop and part.cause != "alarm")
            out.waveforms += [replace(part, time=part.time + shift, start=part.start + shift) for part in own]
