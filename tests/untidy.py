"""Made-up signals of a running mill, with ripple and noise, that owe nothing to the simulator."""

import numpy as np

from ingest.messages import Samples, Values
from tests.reference import T0
from tests.rig import RATED_KNM, RATED_RPM, cut

RATED_MOTOR_KNM = 49.906


class Signals:
    """Each argument is a number, or (seconds, value) corners. `channels` may be spoilt before `blocks` is called."""

    def __init__(self, seconds, *, bending_mpa=15, torque_pct=100, speed_pct=100, ripple_pct=14, rate_hz=500.0, seed=0):
        self.rate_hz, self.rng = rate_hz, np.random.default_rng(seed)
        self.time_s = np.arange(round(seconds * rate_hz)) / rate_hz
        speed = self.line(speed_pct) / 100
        angle = 2 * np.pi * np.cumsum(speed) * RATED_RPM / 60 / rate_hz
        ripple = 0.5 * np.sin(30 * 21 / 322 * angle) + 0.3 * np.sin(angle + 1) + 0.2 * np.sin(21 * angle)
        torque = self.line(torque_pct) + self.line(ripple_pct) / 2 * ripple * np.minimum(abs(speed) * 5, 1)
        self.channels = {
            "motor_torque": (torque + self.noise(0.3)) / 100 * RATED_MOTOR_KNM,
            "pinion_torque": (torque + self.noise(0.3)) / 100 * RATED_KNM,
            "pinion_bending": self.line(bending_mpa) / 2 * np.sin(angle) + self.noise(0.05),
            "pinion_speed": speed * RATED_RPM + self.noise(0.05),
        }

    def line(self, corners):
        return (
            np.full(len(self.time_s), corners) if np.isscalar(corners) else np.interp(self.time_s, *np.array(corners).T)
        )

    def noise(self, deviation):
        return self.rng.normal(0, deviation, len(self.time_s))

    def fail(self, channel, reads, since_s, until_s=np.inf):
        """The channel gives way to `reads` within 20 ms."""
        share = np.clip(np.minimum(self.time_s - since_s, until_s - self.time_s) / 0.02, 0, 1)
        true = self.channels[channel]
        self.channels[channel] = np.where(share > 0, true + share * (reads - true), true)
        return self

    def only(self, *channels):
        self.channels = {name: self.channels[name] for name in channels}
        return self

    def blocks(self, start=T0, block_s=5, last=True):
        whole = Samples(start, self.rate_hz, self.channels, f"untidy-{start}", 0, last)
        return cut(whole, round(block_s * self.rate_hz))


def temperatures(seconds, drive_end, other_end=52.0, every_s=5, start=T0):
    """Each end is a number, a list of (seconds, °C) corners, or a function of the seconds that may give None."""
    rng, messages = np.random.default_rng(1), []
    for at_s in np.arange(0, seconds, every_s).tolist():
        values = {}
        for name, end in (("pinion_temp_de", drive_end), ("pinion_temp_nde", other_end)):
            celsius = end(at_s) if callable(end) else end if np.isscalar(end) else np.interp(at_s, *np.array(end).T)
            if celsius is not None:
                values[name] = float(celsius + rng.normal(0, 0.1))
        messages.append(Values(start + at_s, values))
    return messages


def in_order(*streams):
    return sorted(
        (message for stream in streams for message in stream),
        key=lambda each: each[1].time if isinstance(each, tuple) else each.time,
    )


def doubtful_peak(seconds=30, at_s=(14.0,), height_pct=300):
    """A pulse of 12 ms on the only torque gauge that leaves no ringing: a hard blow of a tooth, or a radio error."""
    signals = Signals(seconds, rate_hz=1000.0).only("pinion_torque", "pinion_bending", "pinion_speed")
    for first in (round(1000 * each) for each in at_s):
        signals.channels["pinion_torque"][first : first + 13] += height_pct / 100 * RATED_KNM * np.hanning(13)
    return signals
