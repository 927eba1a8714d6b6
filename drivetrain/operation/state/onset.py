"""Something has begun to load or turn the drive. Is it a start, barring, or nothing? All limits here are chosen."""

import math
from typing import Literal

import msgspec

from drivetrain.operation.ticks import Tick

# Torque this far above its level at rest is load, in % of rated. Less may be a drifting zero.
LOADED_PCT = 12.0
# A motor that is switched on adds at least this much at once.
JUMP_PCT = 25.0
# Shares of rated speed. An inching drive stays under RUNNING, and a speed under CREEPING may be a zero error.
CREEPING = 0.004
RUNNING = 0.12
_JUMP_S = 0.3
# A start lifts the charge within seconds, whereas an inching drive takes a minute.
_QUICK_PCT, _QUICK_S = 45.0, 6.0

Verdict = Literal["start", "barring", "nothing"]


class Onset(msgspec.Struct):
    """`base_pct` is the torque before it, and `loaded_pct` the torque that counts as load."""

    time: float
    base_pct: float
    loaded_pct: float
    from_speed: float
    jump_pct: float = 0.0
    crest_pct: float = 0.0
    load_at_1s_pct: float = 0.0
    rang_down: bool = False
    quick: bool = False
    loaded_s: float = 0.0
    heavy_s: float = 0.0
    slack_s: float = 0.0
    fast_s: float = 0.0
    over_half_s: float = 0.0
    pinion_only_s: float = 0.0
    top_speed: float = 0.0

    @property
    def sharp(self) -> bool:
        return self.jump_pct >= JUMP_PCT

    @property
    def shock(self) -> bool:
        return self.sharp and self.rang_down

    def add(self, tick: Tick) -> None:
        # A speed sent as a value is a tick of no length, and is trusted at once.
        seconds = tick.end - tick.start or 1.0
        age_s = tick.start - self.time
        if tick.peak_pct > self.crest_pct:
            self.crest_pct = tick.peak_pct
        if age_s < _JUMP_S:
            self.jump_pct = self.crest_pct - self.base_pct
        if age_s < 1.0:
            self.load_at_1s_pct = tick.load_pct
        if age_s < 2.0 and tick.last_pct < 0.85 * self.crest_pct:
            self.rang_down = True
        if age_s < _QUICK_S and tick.load_pct - self.base_pct >= _QUICK_PCT:
            self.quick = True
        if tick.load_pct > self.loaded_pct:
            self.loaded_s, self.slack_s = self.loaded_s + seconds, 0.0
        else:
            self.slack_s += seconds
        self.heavy_s = self.heavy_s + seconds if tick.load_pct > 70 else 0.0
        self.over_half_s = self.over_half_s + seconds if tick.speed > 0.5 else 0.0
        self.fast_s = self.fast_s + seconds if tick.speed > RUNNING else 0.0
        self.pinion_only_s = (
            self.pinion_only_s + seconds if abs(tick.motor_pct) < 0.2 * abs(tick.pinion_pct) - 1 else 0.0
        )
        if tick.speed > self.top_speed:
            self.top_speed = tick.speed


def from_rest(onset: Onset, tick: Tick, level_speed_s: float) -> Verdict | None:
    """None while it cannot be told. `level_speed_s` is how long the speed has not changed."""
    age_s = tick.end - onset.time
    if onset.fast_s >= 0.25:
        return "start"
    if onset.slack_s >= 0.45:
        if onset.loaded_s >= 0.95 and (onset.sharp or onset.quick):
            return "start"
        if not tick.speed >= CREEPING:
            return "nothing"
    if math.isnan(tick.speed) or (age_s > 3 and tick.speed_time < onset.time):
        return _from_torque_alone(onset, tick)
    creeping = tick.speed >= (CREEPING if onset.slack_s else CREEPING / 4)
    if creeping and ((level_speed_s >= 3 and age_s >= (10 if onset.shock else 4)) or age_s >= 30):
        return "barring"
    if not creeping and age_s >= (10 if onset.sharp else 20):
        return "start" if onset.shock or (onset.sharp and onset.quick) else _drift_or_barring(onset, tick)
    return None


def _from_torque_alone(onset: Onset, tick: Tick) -> Verdict | None:
    if onset.pinion_only_s and not onset.shock and math.isnan(tick.swings):
        # No motor turns the mill without loading its own shaft.
        if onset.pinion_only_s >= 3 and onset.quick:
            return "barring"
    elif onset.loaded_s >= 0.95 and (onset.sharp or onset.quick):
        return "start"
    return _drift_or_barring(onset, tick) if tick.end - onset.time >= 10 else None


def _drift_or_barring(onset: Onset, tick: Tick) -> Verdict:
    return "nothing" if abs(tick.load_pct - onset.load_at_1s_pct) < 2 and not onset.quick else "barring"


def from_barring(onset: Onset, tick: Tick) -> Verdict | None:
    if onset.fast_s >= 0.25:
        return "start"
    return "nothing" if tick.end - onset.time >= 10 else None


def from_stopping(onset: Onset, tick: Tick) -> Verdict | None:
    """A rocking charge loads the shafts and turns them too, so a restart has to show more than a start from rest."""
    gained = tick.speed - onset.from_speed
    if (onset.over_half_s >= 1.45 and gained >= 0.1) or (
        onset.jump_pct >= 90 and onset.loaded_s >= 1.5 and not onset.slack_s
    ):
        return "start"
    if (onset.loaded_s >= 8 or onset.heavy_s >= 2.5) and (
        math.isnan(tick.speed) or (tick.speed > RUNNING and gained >= 0.03)
    ):
        return "start"
    speeding_up = tick.speed >= max(onset.top_speed - 0.005, CREEPING) and gained > 0
    return "nothing" if (onset.slack_s >= 0.25 and not speeding_up) or tick.end - onset.time >= 30 else None
