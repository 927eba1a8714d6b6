"""Judges slow readings: a temperature cannot jump, and a live thermometer has noise. All limits are chosen."""

from collections.abc import Collection
from math import inf, isnan, log
from typing import NamedTuple

import msgspec

from drivetrain.description.channel import quantity_of
from drivetrain.health.status import Cause, Diagnosis

# What a pinion's flank can be, in °C. Its lubricant would burn long before the top.
_PINION_C = (-50.0, 250.0)
# From one reading to the next, a temperature moves by at most a step, plus a slow rate for the time between them, up
# to a bound. Over several readings it moves by at most the step plus the fast rate. Hot feed or gas can change a
# trunnion's inner face much faster than its outer one or a pinion, so there the step is the bound.
_STEP_K, _SLOW_K_PER_S, _FAST_K_PER_S, _LARGEST_JUMP_K = 12.0, 0.05, 0.5, 40.0
# The readings that are kept for this lie at least so far apart, and reach so far back.
_KEPT_EVERY_S, _KEPT_S = 4.0, 56.0
# After a longer silence, the temperature may be anything.
_FORGOTTEN_S = 3600.0
# An event of work may be dated this much before the readings that it concerns.
WORK_LAG_S = 60.0
# A broken input reads this near zero. With no history to go by, it is known by how much warmer its neighbour is.
_ZERO_C, _WARMER_THAN_ZERO_K, _WIDEST_DELTA_K = 1.0, 20.0, 50.0
_USUAL_PINION_C = 50.0
# A jump is a fault at this many readings, and a channel is believed again after as many calm ones.
_READINGS = 3
# A held value may flicker like a live one for a few readings, but not for so many.
_ROUGH_READINGS = 8
# At rest, the two ends of a sound pinion agree within this.
_AT_REST_WITHIN_K = 4.0
# Roughness is the mean size of the second difference. More than the first is noise that no pinion makes, and less than
# the second is too little to be missed.
_MOST_ROUGHNESS_K, _LEAST_ROUGHNESS_K = 6.0, 0.05
# Between readings that lie further apart, the temperature may really have turned round.
_QUICK_S, _QUICK_TRUNNION_S = 120.0, 8.0
# A failed sensor that wanders does not keep pace with a live one for this long.
_FOLLOWED_S = 1800.0
# Smaller differences come from rounding to single precision.
_ROUNDING_K = 1e-4
# Each reading that is this many times smoother than usual counts towards a held value, by its logarithm and up to a
# bound. The sum that confirms it is one that live noise reaches about once in a hundred million readings.
_SMOOTHER, _MOST_A_READING, _HELD_EVIDENCE, _ROUGHNESS_READINGS = 4.0, 3.5, 22.0, 5


class Point(NamedTuple):
    time: float
    celsius: float


class Thermometer(msgspec.Struct, omit_defaults=True):
    """What health remembers of one temperature."""

    fault: Cause | None = None
    # The latest two readings, whatever they were, and some believed ones of the last minute.
    last: list[Point] = []
    believed: list[Point] = []
    # Since a jump: when it came, its size, and how many readings it has lasted.
    jumped_at: float | None = None
    jump_k: float = 0.0
    jumped_readings: int = 0
    # How much warmer it was than its neighbour when it was last believed.
    over_neighbour_k: float | None = None
    # Readings in a row without a jump, and that were believed.
    calm_readings: int = 0
    believed_readings: int = 0
    # The roughness of the latest readings, the usual one in running with its count, and the smallest step seen.
    roughness_k: float = 0.0
    usual_roughness_k: float = 0.0
    usual_readings: int = 0
    resolution_k: float = inf
    held_evidence: float = 0.0
    held_since: float = 0.0
    # Half of the evidence for a held value is in, so its readings wait for the rest, or for its noise to return.
    seems_held: bool = False
    # The sum and count of the roughness that is learnt only if nothing comes of that evidence.
    unlearnt: tuple[float, int] = (0.0, 0)
    # Readings since the last that showed its usual noise.
    smooth_readings: int = 0
    # It is sent on change, and a step that was believed has parted it from its neighbour.
    has_stepped: bool = False

    @property
    def is_believed(self) -> bool:
        return self.fault is None and self.jumped_at is None

    @property
    def is_doubted(self) -> bool:
        return self.jumped_at is not None or self.held_evidence >= _HELD_EVIDENCE / 2

    @property
    def is_proved(self) -> bool:
        is_rough = self.smooth_readings < _READINGS and self.held_evidence < _HELD_EVIDENCE / 4
        return self.believed_readings >= 2 and is_rough


def neighbour_of(channel: str) -> str | None:
    """The thermometer that this one is compared with, for Delta-T or for a trunnion's stress."""
    for one, other in (("_de", "_nde"), ("_nde", "_de"), ("_mid", "_de"), ("_inner", "_outer"), ("_outer", "_inner")):
        if channel.endswith(f"temp{one}"):
            return channel.removesuffix(one) + other
    return None


class ThermometerCheck:
    """Gives the faults of a drive's thermometers that begin or end with each set of readings."""

    def __init__(
        self, channels: list[str], thermometers: dict[str, Thermometer], on_change: Collection[str] = ()
    ) -> None:
        """Those that are sent `on_change` show no noise, and may tell of a long warming in one step."""
        self._thermometers, self._on_change = thermometers, on_change
        for name in thermometers.keys() & on_change:
            own = thermometers[name]
            own.usual_roughness_k, own.usual_readings, own.held_evidence, own.smooth_readings = 0.0, 0, 0.0, 0
        self._neighbours = {name: neighbour_of(name) for name in channels if quantity_of(name) == "temperature"}

    def judge(self, time: float, readings: dict[str, float], *, running: bool | None) -> list[Diagnosis]:
        """`running` is None where the drive's state is not known."""
        new = {name: Point(time, value) for name, value in readings.items() if name in self._neighbours}
        real_steps = [name for name in new if name in self._on_change and self._may_step(name, new)]
        for name, point in new.items():
            if name not in self._thermometers:
                self._thermometers[name] = Thermometer()
            self._follow(name, self._thermometers[name], point, running, may_step=name in real_steps)
        diagnoses = []
        for name, point in new.items():
            own = self._thermometers[name]
            neighbour = self._thermometers.get(self._neighbours[name] or "")
            cause = self._cause(name, own, neighbour, point, running)
            if own.fault and cause is None:
                diagnoses.append(Diagnosis(time, name, own.fault, None))
                own.fault, own.jumped_at, own.believed, own.held_evidence = None, None, [], 0.0
                own.seems_held, own.unlearnt = False, (0.0, 0)
            elif cause and not own.fault:
                since = own.held_since if cause is Cause.FROZEN else own.jumped_at or time
                diagnoses.append(Diagnosis(time, name, cause, since))
                own.fault, own.calm_readings = cause, 0
            own.believed_readings = own.believed_readings + 1 if own.is_believed else 0
            if own.is_believed:
                _believe(own, neighbour, point)
            if own.has_stepped and neighbour and neighbour.last:
                own.has_stepped = abs(point.celsius - neighbour.last[-1].celsius) >= _AT_REST_WITHIN_K
        return diagnoses

    def forget_levels(self, time: float) -> None:
        """Work was done on the pinion at this time, after which its thermometers may rightly read otherwise.

        Work that is recorded late explains nothing that a thermometer has done since.
        """
        for own in self._thermometers.values():
            changed_at = own.jumped_at or (own.held_since if own.held_evidence else None)
            if (changed_at or (own.last[-1].time if own.last else time)) > time + WORK_LAG_S:
                continue
            own.believed, own.jumped_at, own.usual_roughness_k, own.usual_readings = [], None, 0.0, 0

    def _may_step(self, name: str, new: dict[str, Point]) -> bool:
        """A step is believed if it can only raise an alarm, or if it undoes one that was believed."""
        other, celsius = self._neighbours[name] or "", new[name].celsius
        own, neighbour = self._thermometers.get(name), self._thermometers.get(other)
        if not (own and own.last) or abs(celsius) < _ZERO_C:
            return False
        if abs(step_k := celsius - own.last[-1].celsius) > _LARGEST_JUMP_K:
            return False
        if not (neighbour and neighbour.last):
            return step_k > 0
        other_c = neighbour.last[-1].celsius
        widens_k = abs(celsius - (new[other].celsius if other in new else other_c)) - abs(celsius - step_k - other_c)
        return widens_k > 0 or own.has_stepped or (neighbour.has_stepped and step_k > 0)

    def _follow(self, name: str, own: Thermometer, point: Point, running: bool | None, *, may_step: bool) -> None:
        """Take in a reading: whether it has jumped away or back, and how rough the readings are."""
        if own.is_believed and own.believed and abs(point.time - own.believed[-1].time) > _FORGOTTEN_S:
            own.believed, own.last = [], []
        before = own.last[-1] if own.last else point
        step_k = point.celsius - before.celsius
        if own.jumped_at is not None:
            own.jumped_readings += 1
            if self._has_come_back(name, own, point, running):
                own.jumped_at = None
            elif own.believed:
                own.jump_k = point.celsius - own.believed[-1].celsius
        elif own.fault is not Cause.FROZEN and own.believed and _jumps(name, own, before, point):
            if may_step:
                own.has_stepped, own.believed, own.last = True, [point], [point]
                return
            own.jumped_at, own.jumped_readings = point.time, 1
            own.jump_k = point.celsius - own.believed[0].celsius
        own.calm_readings = own.calm_readings + 1 if abs(step_k) < _STEP_K else 0
        if len(own.last) == 2:
            bend_k = abs(step_k - (before.celsius - own.last[0].celsius))
            # One step, however large, is not roughness.
            is_quick = abs(point.time - before.time) <= (_QUICK_S if name.startswith("pinion") else _QUICK_TRUNNION_S)
            own.roughness_k += (min(bend_k, 2 * _MOST_ROUGHNESS_K) * is_quick - own.roughness_k) / 5
            if own.fault is Cause.FROZEN and _moves_with(own, self._thermometers.get(self._neighbours[name] or "")):
                # It is only quieter than it was, as a new sensor may be.
                own.usual_roughness_k, own.usual_readings = 0.0, 0
            if own.fault is Cause.FROZEN and bend_k < own.usual_roughness_k / _SMOOTHER:
                own.calm_readings = 0
            elif own.is_believed and name not in self._on_change:
                _weigh_smoothness(
                    own, point.time, abs(step_k), bend_k, is_quiet=running is False and name.startswith("pinion")
                )
        own.last = [before, point] if own.last else [point]

    def _has_come_back(self, name: str, own: Thermometer, point: Point, running: bool | None) -> bool:
        """Whether it stands where it should again: as before against its neighbour, or level with it at rest."""
        if not own.believed:
            return True
        neighbour, expected_c = self._thermometers.get(self._neighbours[name] or ""), own.believed[-1].celsius
        if neighbour and neighbour.is_believed and neighbour.last:
            other_c = neighbour.last[-1].celsius
            if running is False and abs(point.celsius - other_c) < _AT_REST_WITHIN_K:
                return True
            expected_c = expected_c if own.over_neighbour_k is None else other_c + own.over_neighbour_k
        # A slow approach is not enough, since the pinion's real Delta-T may have moved instead.
        leapt = abs(point.celsius - own.last[-1].celsius) > _STEP_K / 2
        return leapt and abs(point.celsius - expected_c) < min(abs(own.jump_k) / 2, _LARGEST_JUMP_K / 2)

    def _cause(
        self, name: str, own: Thermometer, neighbour: Thermometer | None, point: Point, running: bool | None
    ) -> Cause | None:
        """What is wrong with it now, or was until too few readings ago."""
        other_c = neighbour.last[-1].celsius if neighbour and neighbour.last and not neighbour.fault else None
        if _is_out_of_range(name, own, point.celsius, other_c):
            own.calm_readings = 0
            return Cause.OUT_OF_RANGE
        if own.roughness_k > _MOST_ROUGHNESS_K / (2 if own.fault else 1):
            return Cause.NOISE
        if own.jumped_at is not None:
            if neighbour and not own.fault and _jumped_together(own, neighbour, running):
                for each in (own, neighbour):
                    each.jumped_at, each.believed = None, each.last[-1:]
            elif own.fault or own.jumped_readings >= _READINGS:
                return Cause.JUMP
        if own.fault:
            return (
                own.fault if own.calm_readings < (_ROUGH_READINGS if own.fault is Cause.FROZEN else _READINGS) else None
            )
        # An infrared head is quiet while the pinion stands, so without a known state its neighbour must still be rough.
        is_rough = neighbour is not None and neighbour.held_evidence < _HELD_EVIDENCE / 4
        is_missed = running or is_rough or not name.startswith("pinion")
        own.seems_held = bool(is_missed) and own.held_evidence >= _HELD_EVIDENCE / 2
        return Cause.FROZEN if own.held_evidence >= _HELD_EVIDENCE and is_missed else None


def _jumps(name: str, own: Thermometer, before: Point, point: Point) -> bool:
    falls_to_zero = point.celsius < min(_ZERO_C, own.believed[0].celsius - _STEP_K)
    step_k = _LARGEST_JUMP_K if name.endswith("_inner") and not falls_to_zero else _STEP_K
    if abs(point.celsius - before.celsius) > min(
        step_k + _SLOW_K_PER_S * abs(point.time - before.time), _LARGEST_JUMP_K
    ):
        return True
    now, now_c = point
    for time, celsius in own.believed:
        if (moved_k := abs(now_c - celsius)) > step_k and moved_k > step_k + _FAST_K_PER_S * abs(now - time):
            return True
    return False


def _moves_with(own: Thermometer, neighbour: Thermometer | None) -> bool:
    """Since it was last believed, it has warmed or cooled well, and much as its neighbour has."""
    if not (own.believed and neighbour and neighbour.is_believed and neighbour.last) or own.over_neighbour_k is None:
        return False
    moved_k = own.last[-1].celsius - own.believed[-1].celsius
    parted_k = own.last[-1].celsius - neighbour.last[-1].celsius - own.over_neighbour_k
    is_long = abs(own.last[-1].time - own.held_since) > _FOLLOWED_S
    return is_long and abs(moved_k) > max(_AT_REST_WITHIN_K, 2 * abs(parted_k))


def _jumped_together(own: Thermometer, neighbour: Thermometer, running: bool | None) -> bool:
    """Two sensors that agree are believed, as in a wash-down. Not so if both fall in running, as on one dead card."""
    both = (own, neighbour)
    if neighbour.jumped_at is None or neighbour.fault or own.jump_k * neighbour.jump_k < 0:
        return False
    is_modest = all(abs(each.jump_k) <= _LARGEST_JUMP_K and abs(each.last[-1].celsius) >= _ZERO_C for each in both)
    return is_modest and (own.jump_k > 0 or running is False)


def _is_out_of_range(name: str, own: Thermometer, celsius: float, other_c: float | None) -> bool:
    is_pinion = name.startswith("pinion")
    if isnan(celsius) or (is_pinion and not _PINION_C[0] <= celsius <= _PINION_C[1]):
        return True
    if other_c is None or (own.believed and not own.fault):
        return False
    if abs(celsius) < _ZERO_C:
        return other_c > _WARMER_THAN_ZERO_K
    is_odd_one = abs(celsius - _USUAL_PINION_C) > abs(other_c - _USUAL_PINION_C)
    return is_pinion and is_odd_one and abs(celsius - other_c) > _WIDEST_DELTA_K


def _weigh_smoothness(own: Thermometer, time: float, step_k: float, bend_k: float, *, is_quiet: bool) -> None:
    """A cumulative sum of how much smoother than usual the readings are.

    An infrared head `is_quiet` while the pinion stands, so that tells only the least roughness to expect.
    """
    for each_k in (step_k, bend_k):
        if _ROUNDING_K < each_k < own.resolution_k:
            own.resolution_k = each_k
    is_known = own.usual_readings >= _ROUGHNESS_READINGS and own.usual_roughness_k >= _LEAST_ROUGHNESS_K
    smoother = (
        log(own.usual_roughness_k / (_SMOOTHER * max(bend_k, own.resolution_k / 2)))
        if is_known and own.resolution_k < inf
        else -_MOST_A_READING
    )
    if is_quiet:
        own.smooth_readings = _READINGS * (smoother > 0)
        if smoother > 0 or own.usual_readings >= 3 * _ROUGHNESS_READINGS:
            return
    else:
        own.smooth_readings = own.smooth_readings + 1 if smoother > 0 else 0
        own.held_since = own.held_since if own.held_evidence else time
        own.held_evidence = max(0.0, min(own.held_evidence + min(smoother, _MOST_A_READING), 2 * _HELD_EVIDENCE))
    # A corner of a smooth curve is no noise, so one reading adds little.
    bounded_k = min(bend_k, 3 * own.usual_roughness_k + 2 * _LEAST_ROUGHNESS_K)
    sum_k, readings = own.unlearnt[0] + bounded_k, own.unlearnt[1] + 1
    own.unlearnt = (sum_k, readings) if own.held_evidence else (0.0, 0)
    if not own.held_evidence:
        own.usual_readings += readings
        weight = min(readings / min(own.usual_readings, 20 * _ROUGHNESS_READINGS), 1.0)
        own.usual_roughness_k += weight * (sum_k / readings - own.usual_roughness_k)


def _believe(own: Thermometer, neighbour: Thermometer | None, point: Point) -> None:
    if not own.believed or abs(point.time - own.believed[-1].time) >= _KEPT_EVERY_S:
        own.believed = [*(each for each in own.believed if abs(point.time - each.time) <= _KEPT_S), point]
        if neighbour and neighbour.is_believed and neighbour.last:
            own.over_neighbour_k = point.celsius - neighbour.last[-1].celsius
