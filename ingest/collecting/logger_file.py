"""One of a logger's files: when it was recorded, and the digest by which its samples are known again."""

import hashlib
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from drivetrain.description import Mill
from drivetrain.description.source import Folder
from ingest.messages import Samples
from ingest.payloads import check_block
from ingest.playback import is_sent_as_values, open_for_mill, recorded_blocks, sending_notes
from ingest.recordings import ReadOptions
from ingest.recordings.doubts import Doubt, Plausibility
from ingest.recordings.provenance import in_words

BLOCK_SAMPLES = 4000
# A date and a time of day, with the year first, as in 2026-03-10_14-05-00 or 20260310T140500Z.
_DATE_IN_NAME = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_. T]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?(?!\d)(Z\b|Z_)?"
)


def date_in_name(name: str, zone: str) -> float | None:
    if found := _DATE_IN_NAME.search(name):
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        with suppress(ValueError):
            own = ZoneInfo("UTC" if found[7] else zone)
            return datetime(year, month, day, hour, minute, second, tzinfo=own).timestamp()
    return None


def in_keys(text: str) -> str:
    """A reader's message or note, with the source's keys in place of the options of `analyze`."""
    text = re.sub(r"--(column|unit) (\w+)=(\w+)", r'`\1 = { \2 = "\3" }`', text)
    return re.sub(
        r"--(column|unit|rate|decimal|date-order|sheet|timezone)\b",
        lambda found: f"`{found[1].replace('-', '_')}`",
        text,
    )


class SampleDigest:
    """A digest of a file's first so many samples, which does not depend on how they are cut into blocks."""

    def __init__(self, start_time: float | None) -> None:
        self._hash, self.samples = hashlib.blake2b(repr(start_time).encode(), digest_size=12), 0

    def add(self, block: Samples) -> None:
        self._hash.update(np.column_stack([block.channels[name] for name in sorted(block.channels)]).tobytes())
        self.samples += block.length

    def __str__(self) -> str:
        return self._hash.hexdigest()


@dataclass(frozen=True)
class Contents:
    """`digests` has the digest of the first so many samples: of all, and of the numbers that were asked for."""

    samples: int
    seconds: float
    digests: dict[int, str]
    # When the last row was taken, after the first.
    last_row_s: float
    doubts: list[Doubt]


class LoggerFile:
    """An opened recording. `date` is when it began, if its contents or its name tell."""

    def __init__(self, path: Path, source: Folder, mill: Mill, site_zone: str) -> None:
        self._mill, self._drive = mill, source.drive or next(iter(mill.drives))
        zone, columns = source.timezone or site_zone, {name: str(each) for name, each in source.column.items()}
        options = ReadOptions(
            source.rate,
            columns,
            zone,
            source.unit,
            source.decimal,
            source.date_order,
            source.sheet,
            bool(source.timezone),
        )
        self.recording = open_for_mill(path, mill, self._drive, options)
        # Its rows are too far apart to be sent as samples.
        self.is_slow = is_sent_as_values(self.recording)
        self.date, self.dated_by = self.recording.start_time, "its contents"
        has_times = self.recording.first_s is not None and not self.recording.has_coarse_times
        self.is_dated_exactly = self.date is not None and (has_times or self.date % 1 != 0)
        if self.date is None:
            self.date = date_in_name(path.name, zone)
            self.dated_by = "the time when it was last written" if self.date is None else "its name"

    def notes(self) -> list[str]:
        """How it was read, and what was left out or converted."""
        own = [*in_words(self.recording.readings), f"It is dated by {self.dated_by}.", *self.recording.notes]
        return own + sending_notes(self.recording, self._mill, self._drive)

    def blocks(self, cuts: Collection[int] = ()) -> Iterator[Samples]:
        """The samples, timed from the file's first. A block ends at each sample whose number is in `cuts`."""
        done = 0
        for block, _ in recorded_blocks(self.recording, 0.0, "", BLOCK_SAMPLES):
            begin = 0
            for end in sorted({block.length, *(cut - done for cut in cuts if 0 < cut - done < block.length)} - {0}):
                yield part_of(block, begin, end)
                begin = end
            done += block.length

    def read_through(self, lengths: Collection[int]) -> Contents:
        """Read it all, so that a fault near its end shows before anything is sent."""
        digest, digests, seconds = SampleDigest(self.recording.start_time), {}, 0.0
        plausibility, last_row_s = (
            Plausibility(self._mill, self._drive, self.recording.channels, self.recording.rate_hz),
            0.0,
        )
        for block in plausibility.watching(self.blocks(lengths)):
            if not self.is_slow:
                check_block(block)
            digest.add(block)
            seconds, last_row_s = block.end, block.end - 1 / block.rate_hz
            if digest.samples in lengths:
                digests[digest.samples] = str(digest)
        # A logger writes its files while the mill stands too, and the sender judges their dates.
        doubts = [doubt for doubt in plausibility.doubts(None, 0.0) if not doubt.may_be_rest]
        return Contents(digest.samples, seconds, digests | {digest.samples: str(digest)}, last_row_s, doubts)


def part_of(block: Samples, begin: int, end: int) -> Samples:
    """Some of a block's samples. No message may hold an infinite one, so that becomes a missing one."""
    channels = {
        name: np.where(np.isinf(own[begin:end]), np.nan, own[begin:end]) for name, own in block.channels.items()
    }
    return Samples(block.time + begin / block.rate_hz, block.rate_hz, channels)
