"""The process that opens or analyses one uploaded recording.

It takes a pickled `Job` from the service on its input. Each line of its output is a share of the file that has been
read, and the last is the `Findings` as JSON.
"""

import os
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from drivetrain.errors import InputError
from service.settings import Settings
from service.surveys.shapes import FileColumn, Findings, Options

MOST_MEMORY_BYTES = 3 * 2**30
Part = TypeVar("Part")


@dataclass(frozen=True)
class Job:
    """`name` is the user's, and `path` ours. Without a `report` to write, the file is only opened."""

    settings: Settings
    mill: str
    drive: str
    path: Path
    name: str
    options: Options
    report: Path | None


def _with_progress(parts: Iterable[tuple[Part, float]]) -> Iterator[Part]:
    for part, share in parts:
        yield part
        print(f"{share:.3f}", flush=True)


def _carry_out(job: Job, found: Findings) -> None:
    from ingest.playback import open_for_mill
    from ingest.recordings import ReadOptions
    from ingest.recordings.recording import columns_in
    from service.analysis import analyse_recording, channel_readings
    from service.commands.options import time_of

    own, zone = job.options, job.options.timezone or job.settings.site.timezone
    given = (own.rate_hz, own.columns, zone, own.units, own.decimal, own.date_order, own.sheet)
    options = ReadOptions(*given, is_timezone_given=own.timezone is not None)
    columns = columns_in(job.path, options)
    found.columns = [FileColumn(key=key, name=each.name[:200], unit=each.unit[:50]) for key, each in columns.items()]
    recording = open_for_mill(job.path, job.settings.mill(job.mill), job.drive, options)
    start = (own.start, time_of("--start", own.start, job.settings.site.timezone)) if own.start else None
    found.channels, found.notes = channel_readings(recording, own.start), recording.notes
    if job.report:
        analysis, page = analyse_recording(
            job.settings, job.mill, job.drive, recording, _with_progress, start=start, report_on=job.name
        )
        job.report.write_text(page, encoding="utf-8", errors="replace")
        found.doubts = analysis.reading.doubts if analysis.reading else []
        found.alarms = [each.model_dump(mode="json") for each in analysis.alarms]


def _give_way() -> None:
    """The worker beside this process must not go short of processor time or memory."""
    with suppress(AttributeError, ImportError, OSError, ValueError):
        import resource

        os.nice(19)
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))


def main() -> None:
    _give_way()
    job, found = pickle.load(sys.stdin.buffer), Findings()
    try:
        _carry_out(job, found)
    except InputError as error:
        found.problem = str(error).removeprefix(f"{job.path}: ").replace(str(job.path), job.name)
        found.problem = found.problem.encode(errors="replace").decode()
    except MemoryError:
        found.problem = f"it needs over {MOST_MEMORY_BYTES >> 30} GB of memory; use `millward analyze`"
    sys.stdout.buffer.write(found.model_dump_json().encode() + b"\n")
