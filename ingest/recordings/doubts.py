"""Compares a recording with what its mill can do, and says when the unit, the rate or the clock is probably wrong.

It looks at the samples as they were read, since the pipeline leaves out those that are impossible. All limits are
chosen.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS, TORQUES, quantity_of
from drivetrain.signals.scaling import scaling_of, usual_size
from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S, Samples

# A window lasts so many turns of the pinion at rated speed. So many of the highest are kept.
_TURNS, _KEPT_WINDOWS = 16, 3
_LEAST_SAMPLES_A_TURN = 3
# As shares of rated: the most that a steady level can be, the least of a running mill, and the speed of running.
_MOST = {"torque": 10.0, "power": 10.0, "speed": 2.0}
_LEAST, _RUNS_FROM = 0.01, 0.3
# No shaft bears this bending for a whole window.
_MOST_BENDING_MPA = 2000.0
# Shares of the bending's variance: that near the pinion's speed in a sound recording, and that of a clear swing.
_AT_SPEED, _CLEAR = 0.1, 0.4
_SPEED_TOLERANCE, _AGREEING_WINDOWS = 0.08, 0.2
_YEAR_1990 = 631_152_000.0


@dataclass(frozen=True, slots=True)
class Doubt:
    """`may_be_rest` marks one that a sound recording of a standing or barring mill would raise too."""

    subject: str
    words: str
    may_be_rest: bool = False


class Plausibility:
    """Watches the blocks of one recording, and then tells its doubts."""

    def __init__(self, mill: Mill, drive: str, channels: list[str], rate_hz: float) -> None:
        own = mill.drives[drive]
        self._mill, self._rate_hz, self._turn_hz = mill, rate_hz, mill.pinion_speed_rpm / 60
        self._scalings = {
            name: scaling_of(own, name)
            for name in channels
            if name in (*TORQUES, *SPEEDS, "pinion_bending", "motor_power") and not own.channels[name].pulses_per_turn
        }
        self._speed = next((name for name in SPEEDS if name in self._scalings), None)
        self._window = max(1, round(_TURNS * rate_hz / self._turn_hz))
        self._waiting: list[Floats] = []
        self._waiting_samples = 0
        # The highest levels of each channel, as shares of rated.
        self._levels = {name: np.empty(0) for name in self._scalings}
        self._agreeing = 0
        # Of the windows whose bending does not swing at the pinion's speed: how many swing at which other, or at 0.
        self._swings_hz: Counter[float] = Counter()
        self._last_s = 0.0

    def watching(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        for block in blocks:
            self._watch(block)
            yield block

    def _watch(self, block: Samples) -> None:
        if not block.length:
            return
        self._last_s = block.end - 1 / block.rate_hz
        if self._scalings:
            absent = np.full(block.length, np.nan)
            self._waiting.append(np.array([block.channels.get(name, absent) for name in self._scalings]))
            self._waiting_samples += block.length
            if self._waiting_samples >= max(self._window, 1000):
                self._judge_waiting(self._window)

    def doubts(self, shift_s: float | None, now: float) -> list[Doubt]:
        """`shift_s` turns the blocks' times into seconds since 1970. It is None for a recording without a date."""
        if self._waiting_samples:
            has_windows = self._waiting_samples >= self._window or any(map(len, self._levels.values()))
            self._judge_waiting(self._window if has_windows else self._waiting_samples)
        found = [*map(self._doubt_level, self._scalings), self._doubt_swing()]
        if shift_s is not None and not _YEAR_1990 < (end := shift_s + self._last_s) <= now + CLOCK_LEAD_S:
            where = "lies in the future" if end > now else "is before 1990"
            when = f", {rfc3339(int(end))}," if 0 <= end < 1e11 else ""
            cure = "Check the logger's clock and --timezone, or give --start."
            found.append(Doubt("clock", f"The clock is probably wrong: the recording's end{when} {where}. {cure}"))
        return [doubt for doubt in found if doubt]

    def _judge_waiting(self, window: int) -> None:
        table = np.hstack(self._waiting)
        whole = table.shape[1] // window * window
        self._waiting, self._waiting_samples = [table[:, whole:]], table.shape[1] - whole
        windows, levels = {}, {}
        with np.errstate(all="ignore"):
            for (name, scaling), readings in zip(self._scalings.items(), table[:, :whole], strict=True):
                values = ((readings - scaling.zero) * scaling.gain).reshape(-1, window)
                known = np.isfinite(values)
                values, counts = np.where(known, values, 0.0), known.sum(axis=1)
                levels[name] = np.abs(values).sum(axis=1) / counts / self._rated(name)
                windows[name] = np.where(known, values - (values.sum(axis=1) / counts)[:, None], 0.0)
                self._levels[name] = np.sort(np.append(self._levels[name], levels[name][counts > 0]))[-_KEPT_WINDOWS:]
            if "pinion_bending" in windows and window == self._window >= _TURNS * _LEAST_SAMPLES_A_TURN:
                for at in np.flatnonzero(np.isfinite(levels["pinion_bending"])):
                    self._judge_swing(windows["pinion_bending"][at], levels[self._speed][at] if self._speed else None)

    def _rated(self, name: str) -> float:
        if name == "pinion_bending":
            return _MOST_BENDING_MPA
        return self._mill.motor_power_kw if name == "motor_power" else usual_size(self._mill, name)

    def _judge_swing(self, bending: Floats, speed: float | None) -> None:
        """`speed` is a share of rated, if it was measured. Line n of the spectrum is n swings in a window."""
        if speed is not None and not speed >= _RUNS_FROM:
            return
        power = np.abs(np.fft.rfft(bending)) ** 2
        lowest = highest = speed or 1.0
        if speed is None and self._mill.starter == "vsd":
            lowest, highest = _RUNS_FROM, 1.2
        first = int(_TURNS * lowest * (1 - _SPEED_TOLERANCE))
        last = int(np.ceil(_TURNS * highest * (1 + _SPEED_TOLERANCE)))
        peak = int(np.argmax(power))
        is_clear = power[max(peak - 1, 0) : peak + 2].sum() > _CLEAR * power.sum()
        if power[first : last + 1].sum() > _AT_SPEED * power.sum():
            self._agreeing += 1
        elif is_clear or speed is not None:
            self._swings_hz[peak * self._turn_hz / _TURNS if is_clear else 0.0] += 1

    def _level(self, name: str | None) -> float | None:
        """The highest share of rated that the channel kept up for a window."""
        levels = self._levels.get(name or "", np.empty(0))
        return float(levels[-1]) if len(levels) else None

    def _doubt_level(self, name: str) -> Doubt | None:
        level, quantity = self._level(name), quantity_of(name) or ""
        wrong, cure = f"The unit of {name} is probably wrong", f"Check its scale, or give --unit {name}=UNIT."
        if level is None:
            return None
        # One window that is far too high may be a failing sensor's.
        steady = float(np.median(self._levels[name]))
        if quantity == "bending":
            size = f"{steady * _MOST_BENDING_MPA:,.0f} MPa"
            return (
                Doubt(name, f"{wrong}: it stays at about {size}, which no shaft bears. {cure}") if steady > 1 else None
            )
        if steady > _MOST[quantity]:
            return Doubt(name, f"{wrong}: it stays at {steady:,.0f} times rated. {cure}")
        if quantity == "speed" or level >= _LEAST:
            return None
        low = f"it stays under {100 * _LEAST:g} % of rated, at {100 * level:.2g} %"
        if (speed := self._level(self._speed)) is None:
            return Doubt(name, f"{wrong}, unless the mill stood throughout: {low}. {cure}", may_be_rest=True)
        if speed < _RUNS_FROM:
            return None
        return Doubt(name, f"{wrong}, or its sensor is dead: {low}, though the mill runs. {cure}")

    def _doubt_swing(self) -> Doubt | None:
        if "pinion_bending" not in self._scalings:
            return None
        cure = "Check --rate, the unit of the times, the columns and the mill's rated speed."
        if self._window < _TURNS * _LEAST_SAMPLES_A_TURN:
            slow = f"at {self._rate_hz:.3g} Hz the bending cannot show its swing at the pinion's speed"
            return Doubt("rate", f"The rate is too low, or wrong: {slow}. {cure}")
        if self._agreeing >= _AGREEING_WINDOWS * (self._agreeing + self._swings_hz.total()):
            return None
        swing_hz, speed = self._swings_hz.most_common(1)[0][0], self._level(self._speed)
        swing = f"swings at about {swing_hz:.2g} Hz, and not" if swing_hz else "does not swing"
        words = f"the bending {swing} at the pinion's speed of {(speed or 1) * self._turn_hz:.2g} Hz. {cure}"
        if speed is None:
            unless = "The rate is probably wrong, unless the mill never ran at its rated speed"
            return Doubt("rate", f"{unless}: {words}", may_be_rest=swing_hz <= self._turn_hz / _TURNS)
        return Doubt("rate", f"The rate or the speed's unit is probably wrong, or a sensor is dead: {words}")
