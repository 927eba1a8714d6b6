"""Hands on the full-rate signal around a start, stop or torque peak, a second at a time."""

from typing import Literal

import msgspec

from drivetrain.operation.results import WaveformPart
from drivetrain.operation.sample_buffer import LEAD_S, SampleBuffer

Cause = Literal["start", "stop", "peak_torque"]
LONGEST_S: dict[Cause, float] = {"start": 90.0, "stop": 60.0, "peak_torque": 5.0}
# How long a capture goes on once its start or stop is over.
TAIL_S: dict[Cause, float] = {"start": 5.0, "stop": 1.0}


class Capture(msgspec.Struct):
    """The samples before `sent_until` have been handed on."""

    time: float
    cause: Cause
    sent_until: float
    until: float

    def part(self, recent: SampleBuffer) -> list[WaveformPart]:
        begin, end = recent.sample_at(self.sent_until), recent.sample_at(self.until)
        if begin >= end:
            return []
        self.sent_until = recent.time_of(end)
        loads = recent.between(begin, end).copy()
        return [WaveformPart(self.time, self.cause, recent.time_of(begin), recent.rate_hz, loads)]


def open_capture(time: float, cause: Cause) -> Capture:
    return Capture(time, cause, time - LEAD_S, time + LONGEST_S[cause])
