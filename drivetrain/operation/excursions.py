"""Torque past the limit. Excursions close together are one, whose peak is reported as it grows."""

import msgspec
import numpy as np

from drivetrain.block import LOAD_CHANNELS
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import TorquePeak
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.starter_events import EventLog

_APART_S = 5.0
# An overload that goes on is reported anew, so that acknowledging it does not silence it.
_LONGEST_S = 60.0


class Excursion(msgspec.Struct):
    peak: TorquePeak
    last_time: float
    reported: TorquePeak | None = None
    captured: bool = False

    def is_over(self, time: float) -> bool:
        return not (-_APART_S <= time - self.last_time <= _APART_S and time - self.peak.time <= _LONGEST_S)

    def news(self) -> list[TorquePeak]:
        before, self.reported = self.reported, self.peak
        return [] if before == self.peak else [self.peak]


def extend_excursion(
    excursion: Excursion | None,
    recent: SampleBuffer,
    begin: int,
    end: int,
    limit_pct: float,
    ratings: Ratings,
    hints: EventLog,
) -> Excursion | None:
    """Take in the samples from `begin` up to `end`. It does no harm to take the same ones in twice."""
    torques_pct = np.abs(recent.between(begin, end)[:2]) * (100 / np.array(ratings.torques_knm))[:, None]
    torques_pct[~np.isfinite(torques_pct)] = 0
    over = np.flatnonzero((torques_pct > limit_pct).any(axis=0))
    if not len(over):
        return excursion
    first_time, last_time = recent.time_of(begin + int(over[0])), recent.time_of(begin + int(over[-1]))
    # The pinion shaft comes first, and so wins a tie.
    shaft = int(torques_pct[1].max() >= torques_pct[0].max() * (1 - 1e-6))
    channel, peak_pct = LOAD_CHANNELS[shaft], round(float(torques_pct[shaft].max()), 4)
    top_time = recent.time_of(begin + int(torques_pct[shaft].argmax()))
    clipped = hints.clipped(channel, top_time - 1, recent.time_of(end))
    if excursion is None or (excursion.reported and excursion.is_over(recent.time_of(begin))):
        return Excursion(TorquePeak(first_time, channel, peak_pct, clipped), last_time)
    excursion.last_time = last_time
    if (peak_pct, clipped) > (excursion.peak.peak_pct, excursion.peak.at_least):
        excursion.peak = TorquePeak(excursion.peak.time, channel, peak_pct, clipped)
    return excursion
