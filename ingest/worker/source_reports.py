"""Takes in the collector's reports on a mill's sources."""

import math

import msgspec

from ingest.collecting.status import SourceReport
from ingest.messages import Refusal
from ingest.pipeline.mill import MillPipeline

_MOST_BYTES = 20_000


def take_source_report(pipeline: MillPipeline, payload: bytes, now: float) -> None:
    """Note the source's state. Data that the collector has left out is raised as a Refusal, to be listed."""
    try:
        report = msgspec.json.decode(payload[:_MOST_BYTES], type=SourceReport)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise Refusal("invalid", f"this topic is for the reports of `millward collect`: {error}"[:300]) from None
    mill = pipeline.mill
    if (source := next((each for each in mill.sources if each.key == report.source), None)) is None:
        cause = f"the collector reads {report.source[:100]!r}, which the service's configuration lacks"
        raise Refusal("unknown", f"{cause}: give both the same file, and restart them")
    pipeline.state.delivery.sources[source.key] = (now, report.problem)
    for drive in report.running.keys() & mill.drives.keys():
        if (source.kind, "running") in mill.plc_tags(drive):
            runs = report.running[drive]
            pipeline.tags.restate_run_bit(drive, min(report.time, now), math.nan if runs is None else float(runs), now)
    if report.skipped:
        raise Refusal("invalid", f"{source.title}: {report.skipped}")
