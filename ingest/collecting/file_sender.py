"""Sends each sample of a folder's files once, however often the collector is stopped.

How far a file has been read is stored in the spool, in one transaction with the messages that hold its samples.
"""

import logging
import math
import os
import re
import threading
import time
from collections.abc import Iterator
from itertools import accumulate

import msgspec
from msgspec.structs import replace

from drivetrain.description import Mill
from drivetrain.description.source import Folder
from drivetrain.errors import InputError
from drivetrain.times import rfc3339
from ingest.collecting.folder import PATIENCE, FolderScanner, Version, natural_order, version_of
from ingest.collecting.joining import JOIN_S, Span, Timeline, outside
from ingest.collecting.logger_file import Contents, LoggerFile, SampleDigest, in_keys
from ingest.collecting.plc import SourceError
from ingest.collecting.status import Reporter
from ingest.forwarder import Forwarder
from ingest.messages import CLOCK_LEAD_S, Message, Samples
from ingest.payloads import encode
from ingest.pipeline.stages.sender_clock import span_in_words

log = logging.getLogger(__name__)
# The files are safe in their folder, so no more than this is read ahead of the broker.
READ_AHEAD_BYTES = 20e6
# Numbered files without a date that were written this soon after each other were copied, and go by their numbers.
_COPIED_WITHIN_S, _DIGITS = 10.0, re.compile(r"\d+")
# A file is compared with so many of the latest, since it may be one of them that has been renamed and has grown.
_RECENT_FILES = 8
# A file that the system could not read, as on a share that was away, is tried again after this long.
_READ_AGAIN_S = 60.0
_VALUES_A_COMMIT = 500


class SentFile(msgspec.Struct):
    """A file whose first `samples` are in the spool or beyond. It has a `version` once that is all of them."""

    name: bytes
    start: float
    samples: int
    digest: str
    version: Version | None = None


class FolderState(msgspec.Struct):
    timeline: Timeline = msgspec.field(default_factory=Timeline)
    recent: list[SentFile] = []


class FileSender:
    """Reads one folder, and sends its files in the order of their times to the topic `root` of their drive."""

    def __init__(
        self, source: Folder, mill: Mill, site_zone: str, root: str, forwarder: Forwarder, reporter: Reporter
    ) -> None:
        self._source, self._mill, self._zone, self._root = source, mill, site_zone, root
        self._forwarder, self._reporter, self._scanner = forwarder, reporter, FolderScanner(source)
        stored = forwarder.progress()
        self._state = msgspec.msgpack.decode(stored.pop("folder"), type=FolderState) if stored else FolderState()
        files = (msgspec.msgpack.decode(each, type=SentFile) for each in stored.values())
        self._sent = {os.fsdecode(each.name): each for each in files}
        # Each with its version and when to try it again. A restart tries all, as the configuration may be mended.
        self._bad: dict[str, tuple[Version, float]] = {}
        self._reported: dict[str, Version] = {}
        # The file whose last row is held back, since it may not be whole.
        self._cut: tuple[str, Version] | None = None
        self._problem: str | None = None
        self._idle_since: float | None = None
        self._moment = self._scan_s = 0.0
        self._notes: set[str] = set()
        self.stopping = threading.Event()

    def run(self) -> None:
        """Until `stopping` is set."""
        while not self.stopping.is_set():
            self.look(time.monotonic())
            self.stopping.wait(max(min(1.0, self._source.settle_s / 2), 10 * self._scan_s))

    def look(self, moment: float) -> None:
        """Send the files that are complete at this moment of the monotonic clock."""
        began, self._moment = time.monotonic(), moment
        try:
            self._scanner.scan(moment)
        except SourceError as error:
            self._reporter.report(str(error))
            return
        if self._idle_since is None:
            self._idle_since = moment
        names, self._scan_s = self._scanner.complete(moment, self._is_dealt_with), time.monotonic() - began
        if not names and self._is_overdue:
            self._end_overdue()
        self._reporter.report(self._problem)
        self._send_all(self._in_order(names))

    @property
    def _is_overdue(self) -> bool:
        idle_s = 0.0 if self._idle_since is None else self._moment - self._idle_since
        return idle_s > 2 * self._source.every_s + self._source.settle_s

    def _is_dealt_with(self, name: str, version: Version) -> bool:
        if self._cut == (name, version) and self._scanner.may_be_cut(name) and not self._is_overdue:
            return True
        bad_version, until = self._bad.get(name, (None, 0.0))
        is_sent = name in self._sent and self._sent[name].version == version
        return is_sent or (bad_version == version and self._moment < until)

    def _end_overdue(self) -> None:
        """The end of its stream makes the service count the last seconds too."""
        overdue = f"no new file has come for over {span_in_words(2 * self._source.every_s)}; check the logger"
        self._problem = self._problem or overdue
        if messages := self._state.timeline.end_stream():
            self._commit(messages, None)

    def _open(self, name: str) -> LoggerFile:
        return LoggerFile(self._scanner.path / name, self._source, self._mill, self._zone)

    def _in_order(self, names: list[str]) -> list[str]:
        times, copied_at, last = {}, 0.0, ""
        for name in sorted(names, key=self._written):
            is_of_series = _DIGITS.sub("", name) == _DIGITS.sub("", last)
            if not (last and is_of_series and self._written(name) - self._written(last) <= _COPIED_WITHIN_S):
                copied_at = self._written(name)
            times[name], last = copied_at, name
            try:
                if len(names) > 1 and not self.stopping.is_set():
                    times[name] = self._open(name).date or copied_at
            except InputError:
                # It is reported when its turn comes.
                continue
        return sorted(names, key=lambda name: (times[name], natural_order(name)))

    def _written(self, name: str) -> float:
        return self._scanner.versions[name].modified_ns / 1e9

    def _send_all(self, names: list[str]) -> None:
        for at, name in enumerate(names):
            if self.stopping.is_set():
                return
            version = self._scanner.versions[name]
            try:
                self._send(name, version, names[at:])
            except InputError as error:
                self._step_over(name, version, error)
            self._reporter.report(self._problem)

    def _step_over(self, name: str, version: Version, error: InputError) -> None:
        if version_of(self._scanner.path / name) != version:
            return
        cause = f"{name} is left out: {in_keys(str(error).removeprefix(f'{self._scanner.path / name}: '))}"
        if self._bad.get(name, (None,))[0] != version and self._scanner.may_be_cut(name):
            self._bad[name] = (version, self._moment + PATIENCE * self._source.settle_s)
            return
        if self._reported.get(name) != version:
            self._reported[name] = version
            self._reporter.skipped(cause)
        may_pass = isinstance(error.__context__, OSError)
        self._bad[name], self._problem = (version, self._moment + _READ_AGAIN_S if may_pass else math.inf), cause

    def _send(self, name: str, version: Version, waiting: list[str]) -> None:
        file, earlier = self._open(name), [*self._state.recent, *filter(None, [self._sent.get(name)])]
        contents = file.read_through({each.samples for each in earlier})
        if version_of(self._scanner.path / name) != version:
            return
        known = self._known_part(file, contents, earlier)
        start = known.start if known else self._start_of(file, contents, waiting)
        sent = SentFile(os.fsencode(name), start, known.samples if known else 0, known.digest if known else "")
        # Once the logger has stopped for good, the row is all that there will be.
        holds_last = self._scanner.may_be_cut(name) and not (self._cut == (name, version) and self._is_overdue)
        self._cut = (name, version) if holds_last else None
        if sent.samples < contents.samples - holds_last:
            if left_out_s := self._send_rest(file, contents, sent, contents.samples - holds_last):
                where = "lie where earlier files have been counted; check the logger's clock, or narrow `pattern`"
                self._reporter.skipped(f"{left_out_s:.3g} s of {name} are left out, as they {where}")
            self._idle_since = self._problem = None
        self._tell_how_it_was_read(name, file, contents)
        if sent.samples < contents.samples:
            return
        is_repeat = known and known.version and known.samples == sent.samples
        if file.date is None and file.recording.first_s is not None and not is_repeat:
            self._state.timeline.logger_end_s = file.recording.first_s + contents.seconds
        self._commit([], replace(sent, version=version))

    def _tell_how_it_was_read(self, name: str, file: LoggerFile, contents: Contents) -> None:
        # Most notes hold for each of a logger's files.
        for note in (each for each in file.notes() if each not in self._notes):
            log.info("%s: %s", name, in_keys(note))
        self._notes = set(file.notes())
        if contents.doubts:
            self._problem = f"{name} is counted, but in doubt. {in_keys(contents.doubts[0].words)}"

    def _known_part(self, file: LoggerFile, contents: Contents, earlier: list[SentFile]) -> SentFile | None:
        """What was sent of these same samples: before a restart, before the file grew, or under another name."""
        same = [
            each
            for each in (*earlier, *self._sent.values())
            if contents.digests.get(each.samples) == each.digest
            # Without a date in them, two files that lie side by side may well hold the same.
            and (
                file.recording.start_time is not None
                or each.version is None
                or self._scanner.versions.get(os.fsdecode(each.name)) != each.version
            )
        ]
        return max(same, key=lambda each: each.samples, default=None)

    def _start_of(self, file: LoggerFile, contents: Contents, waiting: list[str]) -> float:
        if file.date is None:
            # Files that were copied together end, one after the other, before the last of them was written.
            sizes = [self._scanner.versions[name].size for name in waiting]
            latest = min(
                min(self._written(name), time.time()) - contents.seconds * size / sizes[0]
                for name, size in zip(waiting, accumulate(sizes), strict=True)
            )
            return self._state.timeline.start_of_undated(file.recording.first_s, contents.seconds, latest)
        if not 0 <= file.date <= time.time() + CLOCK_LEAD_S - contents.last_row_s:
            when = f"from {rfc3339(file.date)} into the future" if 0 <= file.date < 1e11 else "outside the calendar"
            raise InputError(f"by {file.dated_by} it reaches {when}; check the logger's clock and `timezone`")
        return file.date

    def _send_rest(self, file: LoggerFile, contents: Contents, sent: SentFile, until: int) -> float:
        """Send the samples from `sent.samples` up to `until`. Returns the seconds that earlier files had covered.

        An overlap that two consecutive files may well have is not counted among those.
        """
        timeline, messages, left_out_s = self._state.timeline, list[Message](), 0.0
        covered: list[Span] | None = None
        within_s = 0.0 if sent.samples else min(JOIN_S, contents.seconds / 2)
        for block, digest in self._unsent(file, sent, until):
            if covered is None:
                span = (block.time, sent.start + contents.seconds)
                covered = [] if file.date is None else timeline.sent_within(*span, is_exact=file.is_dated_exactly)
            left_out = block.length
            for part in outside(block, covered):
                # The service knows a stream again by its name, should the spool be lost.
                stream = f"file-{contents.digests[contents.samples]}-{part.time:.3f}"
                messages += timeline.send(part, stream, within_s, as_values=file.is_slow)
                left_out -= part.length
            left_out_s, within_s = left_out_s + left_out / block.rate_hz, 0.0
            sent.samples, sent.digest = digest.samples, str(digest)
            # Rows that are stored on change come in blocks of one.
            if file.is_slow and len(messages) < _VALUES_A_COMMIT and sent.samples < until:
                continue
            self._commit(messages, sent)
            messages = []
            while self._forwarder.waiting_bytes > READ_AHEAD_BYTES and not self.stopping.wait(0.2):
                pass
            if self.stopping.is_set():
                break
        if messages:
            self._commit(messages, sent)
        return left_out_s if left_out_s > min(JOIN_S, contents.seconds / 2) else 0.0

    def _unsent(self, file: LoggerFile, sent: SentFile, until: int) -> Iterator[tuple[Samples, SampleDigest]]:
        """Each block at its time, with the digest up to its end."""
        digest, known = SampleDigest(file.recording.start_time), sent.samples
        for block in file.blocks({known, until}):
            digest.add(block)
            if digest.samples > known:
                yield replace(block, time=sent.start + block.time), digest
            if digest.samples >= until:
                return

    def _commit(self, messages: list[Message], sent: SentFile | None) -> None:
        progress = {}
        if sent:
            self._sent[os.fsdecode(sent.name)] = sent = replace(sent)
            others = [each for each in self._state.recent if (each.name, each.start) != (sent.name, sent.start)]
            self._state.recent = [*others[1 - _RECENT_FILES :], sent]
            progress[f"file {sent.name.hex()}"] = msgspec.msgpack.encode(sent)
        packets = [(f"{self._root}/{kind}", payload) for kind, payload in map(encode, messages)]
        self._forwarder.add(packets, progress | {"folder": msgspec.msgpack.encode(self._state)}, always=True)
