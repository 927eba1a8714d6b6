"""The report by which the collector tells the service how each source is doing."""

import logging
import time
from typing import Annotated

import msgspec
from msgspec.structs import replace

from ingest.forwarder import Forwarder

log = logging.getLogger(__name__)
# The last level of the topic, under the mill's own.
SOURCES_TOPIC = "sources"
# A report is repeated this often, and a source without one for three times as long is silent.
REPORT_EVERY_S = 20.0
MOST_LETTERS = 1000
Text = Annotated[str, msgspec.Meta(max_length=MOST_LETTERS)]


class SourceReport(msgspec.Struct, frozen=True, omit_defaults=True):
    """`problem` is what is wrong now. `skipped` tells, once, of data that was left out."""

    source: Text
    problem: Text | None = None
    skipped: Text | None = None
    # How the run bit of each drive stood at `time`. None if that is not known.
    running: dict[str, bool | None] = {}
    time: Annotated[float, msgspec.Meta(ge=0)] = 0.0


class Reporter:
    """Logs and publishes one source's state whenever it changes."""

    def __init__(self, forwarder: Forwarder, root: str, key: str, title: str) -> None:
        self._forwarder, self._topic, self._key, self._title = forwarder, f"{root}/{SOURCES_TOPIC}", key, title
        self._last: SourceReport | None = None
        self._sent_at = 0.0

    def report(self, problem: str | None, running: dict[str, bool | None] | None = None) -> None:
        last, report = self._last, SourceReport(self._key, problem and _printable(problem), running=running or {})
        if last is None or report.problem != last.problem:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", self._title, report.problem or "reading")
        if report != last:
            self._last = report
            self._send(report)
        self.repeat()

    def repeat(self) -> None:
        """Show that the collector is alive, if that is due."""
        if self._last and time.monotonic() - self._sent_at >= REPORT_EVERY_S:
            self._send(self._last)

    def skipped(self, cause: str) -> None:
        log.warning("%s: %s", self._title, cause := _printable(cause))
        self._send(SourceReport(self._key, self._last.problem if self._last else None, cause))

    def _send(self, report: SourceReport) -> None:
        self._sent_at = time.monotonic()
        self._forwarder.add(
            [(self._topic, msgspec.json.encode(replace(report, time=time.time())))], always=report.skipped is not None
        )


def _printable(text: str) -> str:
    """A file's name or a server's message may hold anything."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:MOST_LETTERS])
