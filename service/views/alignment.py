"""What an alignment has changed: the bending range and Delta-T before and after it, and the life that this gains."""

import math
import statistics
from collections.abc import Iterator

from pydantic import BaseModel, Field

from drivetrain.fatigue.what_if import BENDING
from drivetrain.figures import sources_of
from service.views.fatigue.what_if import what_if_view
from service.views.health import spells_within
from service.views.scope import Scope
from service.views.shapes import Time
from storage.tables import records
from storage.tables.rollups import read_trends

WORK_EVENTS = ("aligned", "pinion_adjusted")
# How long each figure's median is taken over. Temperatures may come only once in some minutes.
WINDOWS_S = {"bending_range": 30.0, "delta_t": 900.0}
# The pinion needs hours to find its new temperatures, and after a day the shaft may be drifting again.
WARM_AFTER_S, SETTLED_AFTER_S = 7200.0, 86_400.0
# A run is searched for among this many changes of state, and a figure in this many runs.
MOST_CHANGES, MOST_RUNS = 200, 3
# Once retention has dropped the seconds, minutes and then hours stand in.
RESOLUTIONS_S = (1, 60, 3600)
Span = tuple[float, float]


class Measured(BaseModel):
    value: float
    time: Time = Field(description="The end of the running that it is from.")
    at_least: bool = Field(description="It rests on a clipped signal.")
    warming: bool = Field(description="A Delta-T from the first two hours of a run, which may still grow.")


class Condition(BaseModel):
    """A figure is null if it was not measured in steady running."""

    bending_range_mpa: Measured | None
    delta_t_k: Measured | None
    life_years: float | None = Field(None, description="From today, if the shaft went on with this bending range.")
    life: str | None = None


class Alignment(BaseModel):
    time: Time
    before: Condition = Field(description="At the end of the last running before `time`.")
    after: Condition = Field(description="The latest, within a day of the first running and before any later work.")
    gained_years: float | None = Field(description="Negative if the bending has grown. Null if it cannot be told.")
    reason: str = Field(description="Why no gain can be told, or else what it rests on.")


def work_events(
    scope: Scope, drive_id: int, since: float | None = None, until: float | None = None
) -> list[records.Record]:
    """Alignments and adjustments of the pinion, newest first."""
    found = (records.read(scope.connection, drive_id, "event", name=n, since=since, until=until) for n in WORK_EVENTS)
    return sorted((each for own in found for each in own), key=lambda each: -each.time)


def _runs(scope: Scope, drive_id: int, span: Span) -> Iterator[Span]:
    """The parts of the span in steady running, newest first. A drive that never tells its state is taken to run."""
    since, end = span
    changes = records.read(scope.connection, drive_id, "state", until=end, limit=MOST_CHANGES)
    if not changes and not records.read(scope.connection, drive_id, "state", limit=1):
        yield span
    for change in changes:
        if change.data["state"] == "steady" and end > since:
            yield max(change.time, since), end
        end = change.time


def _first_running(scope: Scope, drive_id: int, span: Span) -> float:
    if next(_runs(scope, drive_id, (span[0], span[0] + 1)), None):
        return span[0]
    changes = records.read(scope.connection, drive_id, "state", since=span[0], until=span[1])
    return min((each.time for each in changes if each.data["state"] == "steady"), default=span[0])


def _median(scope: Scope, series_id: int, run: Span, window_s: float) -> tuple[float, Span] | None:
    """Of the end of a run. A point that reaches beyond the run would mix in other times, and is left out."""
    for width_s in RESOLUTIONS_S:
        end = math.floor(run[1] / width_s) * width_s
        begin = math.ceil(max(run[0], end - max(2 * window_s, 2 * width_s)) / width_s) * width_s
        if begin < end and (points := read_trends(scope.connection, [series_id], begin, end, width_s)[series_id]):
            points = [each for each in points if each.time > points[-1].time - window_s]
            return statistics.median(each.mean for each in points), (points[0].time, points[-1].time + width_s)
    return None


def _measured(scope: Scope, mill: str, drive: str, series: str, span: Span) -> Measured | None:
    drive_id = scope.drive_id(mill, drive)
    series_id, newest = scope.series_ids(mill, drive).get(series), scope.summary(mill, drive).latest
    if series_id is None or series not in newest:
        return None
    runs = _runs(scope, drive_id, (span[0], min(span[1], newest[series].time + 1)))
    for _, run in zip(range(MOST_RUNS), runs, strict=False):
        if found := _median(scope, series_id, run, WINDOWS_S[series]):
            faults = [each.fault for each in spells_within(scope, mill, drive, *found[1])]
            statuses = {each.status for each in faults if each.channel in sources_of(series).channels}
            # A gauge that is falling off reads low for the seconds until that is recognised.
            if statuses <= {"clipped", "good"}:
                warming = series == "delta_t" and run[1] - run[0] < WARM_AFTER_S
                return Measured(value=found[0], time=found[1][1], at_least="clipped" in statuses, warming=warming)
            return None
    return None


def _condition(scope: Scope, mill: str, drive: str, span: Span) -> Condition:
    bending, delta_t = (_measured(scope, mill, drive, series, span) for series in WINDOWS_S)
    return Condition(bending_range_mpa=bending, delta_t_k=delta_t)


def _gain(scope: Scope, mill: str, drive: str, before: Condition, after: Condition) -> tuple[float | None, str]:
    """Fills in the life of both."""
    old, new = before.bending_range_mpa, after.bending_range_mpa
    if old is None or new is None:
        return None, f"no bending range was measured in steady running {'after' if old else 'before'} it"
    if old.at_least or new.at_least:
        return None, "the bending was clipped"
    lives = what_if_view(
        scope, mill, drive, bending_range_mpa=[min(each.value, BENDING.highest) for each in (old, new)]
    )
    for condition, scenario in zip((before, after), lives.bending, strict=False):
        if scenario.life_years is None:
            return None, scenario.reason or lives.reason
        condition.life_years, condition.life = scenario.life_years, scenario.life
    if before.life_years is None or after.life_years is None:
        return None, lives.reason
    return after.life_years - before.life_years, lives.reason


def alignment_view(scope: Scope, mill: str, drive: str, time: float) -> Alignment:
    """No work need be recorded at `time`, so this also tells what recording it would show."""
    drive_id = scope.drive_id(mill, drive)
    # An adjustment and the alignment that follows it in the same stop are one job.
    running = _first_running(scope, drive_id, (time, max(scope.now, time)))
    until = min([running + SETTLED_AFTER_S, *(each.time for each in work_events(scope, drive_id, running + 1))])
    before, after = (_condition(scope, mill, drive, span) for span in ((0.0, time), (time, until)))
    gained_years, reason = _gain(scope, mill, drive, before, after)
    return Alignment(time=time, before=before, after=after, gained_years=gained_years, reason=reason)
