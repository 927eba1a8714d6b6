"""Catches a drive's moments of note: torque past the limit, and the waveform around a start, stop or such a peak."""

from typing import Literal

import msgspec
import numpy as np

from drivetrain.block import LOAD_CHANNELS, MOTOR_TORQUE, PINION_TORQUE
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import TorquePeak, WaveformPart
from drivetrain.operation.sample_buffer import LEAD_S, SampleBuffer
from drivetrain.operation.state.starter_events import CLIP_LEAD_S, EventLog

Cause = Literal["start", "stop", "peak_torque"]
# Bounds the size of a stored waveform.
_LONGEST_CAPTURE_S: dict[Cause, float] = {"start": 90.0, "stop": 60.0, "peak_torque": 5.0}
# How long a capture goes on once its start or stop is over.
_TAIL_S: dict[Cause, float] = {"start": 5.0, "stop": 1.0}

_APART_S = 5.0  # Excursions closer together are one shock and its ringing.
_LONGEST_EXCURSION_S = 60.0  # An overload that goes on is reported anew, so that acknowledging it does not silence it.
_TIE_SHARE = 1 - 1e-6  # Shafts whose peaks differ only by rounding have a tie, which the pinion shaft wins.


class Capture(msgspec.Struct):
    """A full-rate waveform that is being handed on, a second at a time. It is sent up to `sent_until`."""

    time: float
    cause: Cause
    sent_until: float
    until: float

    def next_part(self, samples: SampleBuffer) -> list[WaveformPart]:
        """Hand on the samples that have come since the last part, if any."""
        begin, end = samples.sample_at(self.sent_until), samples.sample_at(self.until)
        if begin >= end:
            return []
        self.sent_until = samples.time_of(end)
        loads = samples.between(begin, end).copy()
        return [WaveformPart(self.time, self.cause, samples.time_of(begin), samples.rate_hz, loads)]

    def wind_down(self, time: float) -> None:
        """End the capture of a start or stop soon after `time`, when the state changed again."""
        if self.cause in _TAIL_S:
            self.until = min(self.until, time + _TAIL_S[self.cause])


def open_capture(time: float, cause: Cause) -> Capture:
    """Begin a capture shortly before `time`."""
    return Capture(time, cause, time - LEAD_S, time + _LONGEST_CAPTURE_S[cause])


class Excursion(msgspec.Struct):
    """A spell of torque past the limit, whose peak is reported as it grows. It was last over at `last_time`."""

    peak: TorquePeak
    last_time: float
    reported: TorquePeak | None = None
    captured: bool = False

    def is_over(self, time: float) -> bool:
        """Whether a torque past the limit at `time` would be a new excursion."""
        return abs(time - self.last_time) > _APART_S or time - self.peak.time > _LONGEST_EXCURSION_S

    def report(self) -> list[TorquePeak]:
        """The peak, unless it has been reported as it stands."""
        before, self.reported = self.reported, self.peak
        return [] if before == self.peak else [self.peak]

    def capture_once(self) -> Capture | None:
        """Begin the capture of its waveform, unless that has been done."""
        was_captured, self.captured = self.captured, True
        return None if was_captured else open_capture(self.peak.time, "peak_torque")


def extend_excursion(
    excursion: Excursion | None, samples: SampleBuffer, begin: int, end: int, limit_pct: float, ratings: Ratings,
    events: EventLog,
) -> Excursion | None:  # fmt: skip
    """The excursion after the samples from `begin` up to `end`. It does no harm to take the same ones in twice."""
    torques_pct = samples.torques_knm(begin, end) * (100 / np.array(ratings.torques_knm))[:, None]
    torques_pct[~np.isfinite(torques_pct)] = 0
    over = np.flatnonzero((torques_pct > limit_pct).any(axis=0))
    if not len(over):
        return excursion
    first_time, last_time = samples.time_of(begin + int(over.min())), samples.time_of(begin + int(over.max()))
    on_pinion = torques_pct[PINION_TORQUE].max() >= torques_pct[MOTOR_TORQUE].max() * _TIE_SHARE
    shaft = PINION_TORQUE if on_pinion else MOTOR_TORQUE
    channel, peak_pct = LOAD_CHANNELS[shaft], round(float(torques_pct[shaft].max()), 4)
    top_time = samples.time_of(begin + int(torques_pct[shaft].argmax()))
    clipped = events.clipped(channel, top_time - CLIP_LEAD_S, samples.time_of(end))
    is_doubtful = events.is_doubtful(channel, top_time)
    if excursion is None or (excursion.reported and excursion.is_over(samples.time_of(begin))):
        return Excursion(TorquePeak(first_time, channel, peak_pct, clipped, is_doubtful), last_time)
    excursion.last_time = last_time
    if (peak_pct, clipped) > (excursion.peak.peak_pct, excursion.peak.at_least):
        excursion.peak = TorquePeak(excursion.peak.time, channel, peak_pct, clipped, is_doubtful)
    return excursion
