"""Joins the samples of consecutive files into one stream, and leaves out what has been sent before."""

import math
from collections.abc import Iterator

import msgspec

from ingest.collecting.logger_file import part_of
from ingest.messages import Message, Samples
from ingest.playback import values_of
from ingest.recordings.rate import SAME_RATE

# Many loggers date a file to the second, so one that begins this near to the end of the last goes on from it.
JOIN_S = 1.0
# The time when a file was last written tells its end only to within this long, or this share of its length.
_WRITTEN_WITHIN_S, _WRITTEN_WITHIN = 10.0, 0.1
REMEMBERED_SPANS = 500
Span = tuple[float, float]


class OpenStream(msgspec.Struct):
    """The stream that the next file may go on with: its next index, and the time of that sample."""

    name: str
    rate_hz: float
    end: float
    index: int = 0


class Timeline(msgspec.Struct):
    """What has been sent from one folder."""

    stream: OpenStream | None = None
    # The latest spans of time that have been sent, in the order of sending.
    spans: list[Span] = []
    # Where the last file without a date ended on the logger's own clock, if it had times.
    logger_end_s: float | None = None

    def start_of_undated(self, first_s: float | None, seconds: float, latest_start: float) -> float:
        """When a file without a date began. It cannot have been after `latest_start`, or it was written too soon."""
        if not self.spans:
            return latest_start
        end, slack_s = self.spans[-1][1], max(_WRITTEN_WITHIN_S, _WRITTEN_WITHIN * seconds)
        if first_s and self.logger_end_s is not None and first_s > self.logger_end_s - min(JOIN_S, seconds / 2):
            # The logger's clock runs on from file to file.
            return end + first_s - self.logger_end_s
        return end if latest_start <= end + slack_s else latest_start

    def sent_within(self, begin: float, end: float, *, is_exact: bool) -> list[Span]:
        """The spans that overlap this one. Unless its times are exact, a small overlap may come from rounding."""
        least_s = 0.0 if is_exact else min(JOIN_S, (end - begin) / 2)
        return sorted(span for span in self.spans if min(end, span[1]) - max(begin, span[0]) > least_s)

    def send(self, block: Samples, name: str, within_s: float, *, as_values: bool = False) -> list[Message]:
        """The messages for a block. It goes on with the stream if it lies `within_s` of its end, or begins `name`."""
        within_s += 0.75 / block.rate_hz
        if self.spans and abs(block.time - self.spans[-1][1]) <= within_s:
            self.spans[-1] = (self.spans[-1][0], block.end)
        else:
            self.spans = [*self.spans[1 - REMEMBERED_SPANS :], (block.time, block.end)]
        if as_values:
            return [*values_of(block)]
        stream, messages = self.stream, []
        if not stream or abs(block.time - stream.end) > within_s or abs(block.rate_hz / stream.rate_hz - 1) > SAME_RATE:
            messages += self.end_stream()
            stream = self.stream = OpenStream(name, block.rate_hz, block.time)
        messages.append(Samples(block.time, stream.rate_hz, block.channels, stream.name, stream.index))
        stream.index, stream.end = stream.index + block.length, block.end
        return messages

    def end_stream(self) -> list[Message]:
        stream, self.stream = self.stream, None
        return [Samples(stream.end, stream.rate_hz, {}, stream.name, stream.index, last=True)] if stream else []


def outside(block: Samples, spans: list[Span]) -> Iterator[Samples]:
    """The parts of a block that lie in none of these spans, which are in order."""
    at = 0
    for begin, end in (*spans, (math.inf, math.inf)):
        first, last = (round(min(max((time - block.time) * block.rate_hz, 0), block.length)) for time in (begin, end))
        if first > at:
            yield part_of(block, at, first)
        at = max(at, last)
