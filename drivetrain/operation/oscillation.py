"""Works out the torque's oscillation from the extremes of each second, and keeps a change of speed out of it.

A converter that changes the speed adds J dω/dt to the torque: a shift of its level, with a step and some ringing at
each end. An oscillation is there all the time. So while the level shifts, the calmest stretch is what oscillates.
"""

from math import isfinite, isnan, nan

import msgspec

from drivetrain.figures import Figure

WINDOW_S = 10
KEPT_S = WINDOW_S + 3  # A step just before the window rings on into it.
_LEAST_S = 8  # An oscillation needs most of its window.
_LEVEL_S = 5  # The level is a mean over about a turn of the mill...
_SHIFT_PCT = 3.0  # ...which the girth gear's run-out does not move this far.
_SPEED_CHANGE = 0.01  # Slip and the sensor's jitter move the speed less.
_CALM_S = 3  # A stretch this long holds all of a swing at 0.33 Hz, and two thirds of one at 0.2 Hz.
_TURNED_BACK = 0.1  # A speed that goes both up and down by this much has steps too close for such a stretch.


class SecondOfTorque(msgspec.Struct, array_like=True, gc=False):
    """The lowest and highest torque of each shaft in one second, and the means of torque and speed.

    The extremes are infinite for a shaft without samples.
    """

    second: float
    motor_low_pct: float
    motor_high_pct: float
    pinion_low_pct: float
    pinion_high_pct: float
    mean_pct: float = nan
    speed: float = nan


def oscillations(seconds: list[SecondOfTorque], now: float, *, is_vsd: bool, sags: bool) -> list[Figure]:
    """The figures of the window that ends `now`. One from a calm stretch may be too low, and so clears no alarm."""
    recent = [each for each in seconds if 0 <= now - each.second < KEPT_S]
    window = [each for each in recent if now - each.second < WINDOW_S]
    pinion = [(each.pinion_low_pct, each.pinion_high_pct) for each in window if isfinite(each.pinion_low_pct)]
    motor = [(each.motor_low_pct, each.motor_high_pct) for each in window if isfinite(each.motor_low_pct)]
    shifts = sags or (is_vsd and _speed_changes(recent))
    figures = []
    for name, extremes in (("pinion_oscillation", pinion), ("motor_oscillation", motor)):
        if len(extremes) >= _LEAST_S:
            range_pct = _range_pct(extremes)
            if shifts:
                range_pct = min(range_pct, _calmest_range_pct(extremes, 1 if _turns_back(recent) else _CALM_S))
            figures.append(Figure(now, name, range_pct, proved=not shifts))
    return figures


def _range_pct(extremes: list[tuple[float, float]]) -> float:
    """From the second lowest to the second highest second, so that one shock is not taken for an oscillation."""
    lows, highs = zip(*extremes, strict=True)
    return float(max(0.0, sorted(highs)[-2] - sorted(lows)[1]))


def _calmest_range_pct(extremes: list[tuple[float, float]], seconds: int) -> float:
    stretches = (extremes[first : first + seconds] for first in range(len(extremes) - seconds + 1))
    return min(max(high for _, high in stretch) - min(low for low, _ in stretch) for stretch in stretches)


def _speeds(seconds: list[SecondOfTorque]) -> list[float]:
    return [each.speed for each in seconds if not isnan(each.speed)]


def _speed_changes(seconds: list[SecondOfTorque]) -> bool:
    """By the speed or, without one, by a shift of the torque's level."""
    if speeds := _speeds(seconds):
        return max(speeds) - min(speeds) > _SPEED_CHANGE
    means_pct = [each.mean_pct for each in seconds if not isnan(each.mean_pct)]
    levels_pct = [sum(means_pct[end - _LEVEL_S : end]) / _LEVEL_S for end in range(_LEVEL_S, len(means_pct) + 1)]
    return bool(levels_pct) and max(levels_pct) - min(levels_pct) > _SHIFT_PCT


def _turns_back(seconds: list[SecondOfTorque]) -> bool:
    speeds = _speeds(seconds)
    changes = [later - earlier for earlier, later in zip(speeds, speeds[1:], strict=False)]
    return min(sum(max(each, 0) for each in changes), sum(max(-each, 0) for each in changes)) > _TURNED_BACK
