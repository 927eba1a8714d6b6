"""Hands a mill's pipeline what one message says of its tags, in order of time."""

from collections.abc import Iterable

from ingest.gateways.report import Reading, Report
from ingest.messages import CLOCK_LEAD_S, Refusal
from ingest.payloads import Steps
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.stages.holding import REPEAT_S

# A long message is counted so many readings at a time.
_STEP_READINGS = 100


def take_report(
    pipeline: MillPipeline, report: Report, arrived: float | None, now: float, *, is_retained: bool = False
) -> Steps[list[tuple[Refusal, float]]]:
    """`arrived` is the time for what has none, or None to leave that out. Returns each refusal with its time."""
    dated: list[tuple[float, Reading | None]] = []
    for each in report.readings:
        # A retained reading without a time may be of any age.
        time = each.time if each.time is not None or (is_retained and not each.tag.state) else arrived
        if time is not None:
            dated.append((min(time, now) if each.kind == "restated" else time, each))
    if report.alive:
        # Another mill's tag may have any time, so a sign of life never lies ahead of the server's clock.
        times = [min(time, now) for time in report.times or ([] if arrived is None else [arrived])]
        own = (time for time, each in dated if each and each.kind == "new" and time <= now + CLOCK_LEAD_S)
        dated += [(time, None) for time in {*_thinned(times), *own}]
    # What is lost must not be borne out first.
    lost, refusals = [*report.dead, *report.unreadable], []
    alive = [tag for tag in report.alive if tag not in lost]
    for count, (time, reading) in enumerate(sorted(dated, key=lambda each: (each[0], each[1] is None)), 1):
        try:
            if reading is None:
                pipeline.tags.vouch_for(alive, time, now)
            elif reading.kind == "history":
                pipeline.tags.trend_history(reading.tag, time, reading.value, now)
            else:
                take = pipeline.tags.restate if reading.kind == "restated" else pipeline.tags.take
                take(reading.tag, time, reading.value, now)
        except Refusal as refusal:
            refusals.append((refusal, time))
            lost += [reading.tag] if reading and pipeline.mill.holds(reading.tag) and reading.tag not in lost else []
        if count % _STEP_READINGS == 0:
            yield
    if lost:
        pipeline.tags.lose(lost, now)
    return refusals


def _thinned(times: Iterable[float]) -> Iterable[float]:
    """The latest time of each span in which held values are repeated."""
    return {time // REPEAT_S: time for time in sorted(times)}.values()
