"""Telling a radio error from a real load, by what a drivetrain can do.

A real torque is the response of a lightly damped train. It shows on both shafts while they carry load, and it rings
on. An error has edges as fast as the receiver's filter, and when it ends the channel is where it would have been.
Values are shares of rated. The figures here are chosen, with a margin to what simulated mills do.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.excursions import BRIEFEST_IMPACT_S, SWING_S, Excursion
from drivetrain.signals.trace import EDGE_S, Trace, slope_and_swing

KINDS = ("spike", "rail", "zero", "hash")

# What is lower than this does no harm, and what is left in doubt matters from this height.
SMALLEST_ERROR, SMALLEST_DOUBT = 0.08, 0.5
# The slowest edge of a receiver, and the width at half height of the briefest swing of a shaft: a 10 ms triangle.
SLOWEST_EDGE_S, BRIEFEST_SWING_S = 0.008, 0.0048
# Hash stays on one side no longer than this.
LONGEST_LOBE_S = 0.012
# Under this torque the teeth may be apart, so that one shaft can ring without the other. Such a rattle stays low.
LOADED, HIGHEST_RATTLE, BRIEFEST_RATTLE_S = 0.15, 1.0, 0.003
# One shaft goes slack for less than this while the other drives.
LONGEST_SLACK_S = 0.035
# A shaft under load takes up at least this share of the other's sharpest bend.
COUPLING = 0.12
# Bending follows a torque by less than this, which is a range of 200 MPa at rated load.
BENDING_PER_TORQUE = 2.0
# A blow of rated torque within 3 ms bends less than this.
SHARPEST_BLOW = 2.5
# A real blow leaves a swing of at least this share of its height. More than CLEAR_RINGING bears it out.
LEAST_RINGING, CLEAR_RINGING = 0.03, 0.15


class Verdict(Enum):
    REAL = "real"
    DOUBTFUL = "doubtful"
    ERROR = "error"


@dataclass(frozen=True, slots=True)
class Setting:
    """What else is known at the time of an excursion."""

    # The load channels that are measured, by row, with their repairs so far.
    traces: dict[int, Trace]
    # An error with the same edges was found on another channel.
    link_failed: bool
    # The speed is measured, and too low for a damaged tooth to strike.
    stands_still: bool
    # A clutch between the shafts may be slipping.
    may_slip: bool
    # A like pulse came one turn of the pinion earlier.
    recurs: bool
    # The excursion reaches an end of the channel's stated range.
    on_rail: bool


def judge(row: int, found: Excursion, setting: Setting) -> Verdict:
    """The evidence is weighed from the strongest down."""
    trace, height = setting.traces[row], abs(found.height)
    if height < SMALLEST_ERROR or found.rise_s > SLOWEST_EDGE_S or (trace.opens and found.level is None):
        return Verdict.REAL
    if _is_stray_sample(found, trace):
        return Verdict.REAL
    has_ended = trace.is_measured[found.end : found.end + trace.count(EDGE_S / 2)].all()
    if has_ended and (setting.link_failed or _is_too_sharp(found) or _is_slack_under_load(row, found, setting)):
        return Verdict.ERROR
    if setting.recurs and found.may_be_impact:
        return Verdict.REAL
    if has_ended and _breaks_in(found) and (_other_shaft_denies(row, found, setting) or _ends(row, found, setting)):
        return Verdict.ERROR
    if height < SMALLEST_DOUBT or _is_borne_out(row, found, setting):
        return Verdict.REAL
    return Verdict.DOUBTFUL


def _is_stray_sample(found: Excursion, trace: Trace) -> bool:
    """One sample is weak evidence on a rough channel. A low one that the logger's own filter rings around is too."""
    if found.shape != "pulse" or found.width_s * trace.rate_hz > 1.4:
        return False
    calmer, rougher = sorted((found.bend_before, found.bend_after))
    steps = np.diff(trace.values[found.peak - 7 : found.peak + 8])
    turns = steps[1:] * steps[:-1] < 0
    is_ringed = bool(turns[:5].all() and turns[-5:].all()) and abs(found.height) < SMALLEST_DOUBT
    return is_ringed or found.sharpest < 6 * min(rougher, 2 * calmer)


def _is_too_sharp(found: Excursion) -> bool:
    """No blow bends a shaft's torque so, whatever else is going on."""
    least = max(SHARPEST_BLOW, 0.5 * abs(found.height), 4 * found.bend_before, 4 * found.bend_after)
    if found.shape == "plateau":
        return found.sharpest > least
    return found.width_s < BRIEFEST_RATTLE_S and found.sharpest > max(least, 2 * SHARPEST_BLOW)


def _breaks_in(found: Excursion) -> bool:
    """An error owes nothing to what came before, while the later swings of a real blow grow out of its first."""
    height = abs(found.height)
    if found.sharpest < 2 * found.bend_after:
        return False
    if _is_out_of_reach(found):
        return found.sharpest > 2.5 * found.bend_before
    if found.level is not None and abs(found.level) > LOADED / 2 and height < 2 * LOADED:
        return False
    return found.sharpest > (2.5 if found.is_held else 4) * found.bend_before and not _is_swinging(found)


def _is_swinging(found: Excursion) -> bool:
    """What goes to and fro at the pace of a shaft is no hash."""
    return found.shape == "hash" and (found.sharpest < 0.6 * abs(found.height) or found.lobe_s > LONGEST_LOBE_S)


def _ends(row: int, found: Excursion, setting: Setting) -> bool:
    """With no shaft to deny it, an error shows by ending as no motion of the train can."""
    trace, height = setting.traces[row], abs(found.height)
    is_vast = _is_out_of_reach(found)
    if not (is_vast or found.lobe_s > LONGEST_SLACK_S) and _other_shaft_leads(row, found, setting):
        return False
    if found.shape == "plateau" and (found.is_held or not _may_be_teeth(row, found, setting)):
        # A low plateau away from zero may be the crest of a rattle.
        if found.level and abs(found.level) > LOADED / 2 and height < HIGHEST_RATTLE:
            return False
        is_sharp = is_vast or found.sharpest > max(0.35 * height, 4 * found.bend_before)
        return is_sharp and _ends_abruptly(found, trace) and (found.is_held or found.ringing < CLEAR_RINGING)
    if _is_swinging(found) and found.sharpest < SHARPEST_BLOW:
        return False
    if found.shape == "hash" and is_vast:
        is_calm = found.swing_after < 0.1 * height or found.ringing < LEAST_RINGING
        rings_down = height < 2.5 * found.load_around and found.last_edge < 5 * found.bend_after
        return is_calm and not rings_down and found.sharpest > max(5 * found.bend_before, 0.6 * height)
    if found.width_s < BRIEFEST_SWING_S and _goes_slack(found) and found.bend_after < 0.1 * found.sharpest:
        return found.ringing < LEAST_RINGING
    if not _leaves_no_trace(found, trace):
        return False
    if found.width_s < BRIEFEST_IMPACT_S or _all_channels_jump(row, found, setting) or _goes_slack(found):
        return True
    if found.shape == "hash":
        return found.last_edge > 4 * found.bend_after and height > HIGHEST_RATTLE
    if not (found.width_s < BRIEFEST_SWING_S or found.rise_s < BRIEFEST_SWING_S / 2 or setting.on_rail):
        return False
    is_silent = found.ringing < LEAST_RINGING / 2 and found.swing_after < LEAST_RINGING * height
    is_silent = is_silent and found.bend_after < 0.06 * found.sharpest and found.load_around > LOADED
    return is_silent or not _may_be_teeth(row, found, setting)


def _other_shaft_leads(row: int, found: Excursion, setting: Setting) -> bool:
    """A blow takes time to cross the reducer, while an error reaches all channels at once."""
    return any(
        other.bends[found.begin - other.count(2 * EDGE_S) : found.begin - other.count(0.003)].max() > found.sharpest / 5
        for other in _torques_beside(row, found, setting)
    )


def _is_slack_under_load(row: int, found: Excursion, setting: Setting) -> bool:
    """One shaft cannot stand at zero for long while the other drives: the reducer between them is too light."""
    if row == PINION_BENDING or found.level is None or found.lobe_s < LONGEST_SLACK_S:
        return False
    inside = slice(found.begin, found.end)
    return abs(found.level) < LOADED / 3 and any(
        (other.values[inside] * np.sign(found.level_before)).min() > LOADED
        for other in _torques_beside(row, found, setting)
    )


def _goes_slack(found: Excursion) -> bool:
    """The load vanishes in one edge. Real teeth that part meet again with a blow."""
    load = found.level_before
    vanishes = abs(load) > LOADED and found.direction * load < 0 and found.height / load < -0.85
    return vanishes and found.sharpest > 0.4 * abs(found.height)


def _is_square(found: Excursion) -> bool:
    """A shaft that goes slack, or a shock that is clipped, comes to its level along a slope."""
    return found.sharpest > 0.3 * abs(found.height) or _is_out_of_reach(found)


def _is_out_of_reach(found: Excursion) -> bool:
    """A swing is followed by others nearly as high."""
    return abs(found.height) > 1.5 * found.load_around + HIGHEST_RATTLE


def _ends_abruptly(found: Excursion, trace: Trace) -> bool:
    """A lightly damped swing loses little from one period to the next."""
    return found.last_edge > 3 * found.bend_after or found.bend_after < 1.5 * trace.background


def _leaves_no_trace(found: Excursion, trace: Trace) -> bool:
    """The ringing that a blow of this height must leave is absent, and would have been seen."""
    height = abs(found.height)
    return (
        bool(trace.is_measured[found.end : found.end + trace.count(SWING_S)].all())
        and found.ringing < LEAST_RINGING
        and found.swing_after < 3 * LEAST_RINGING * height
        and abs(found.level_after - found.level_before) < 0.25 * height
    )


def _may_be_teeth(row: int, found: Excursion, setting: Setting) -> bool:
    """A damaged tooth adds to the load that it carries, and teeth that are apart rattle."""
    load, height = found.level_before, abs(found.height)
    if abs(load) < LOADED or row == PINION_BENDING:
        highest = SMALLEST_DOUBT if found.width_s > BRIEFEST_RATTLE_S else LOADED
        return height < highest and not setting.stands_still
    return found.direction * load > 0 and height < 2.5 * abs(load) and not setting.stands_still


def _answer(found: Excursion, other: Trace) -> float:
    """The sharpest bend of another channel during the excursion and just after, beyond what it did before."""
    during = other.bends[found.begin : found.end + other.count(EDGE_S)]
    return max(float(during.max()) - min(other.background, 0.25 * found.sharpest), 0.0)


def _torques_beside(row: int, found: Excursion, setting: Setting) -> list[Trace]:
    others = (setting.traces.get(other) for other in (PINION_TORQUE, MOTOR_TORQUE) if other != row)
    return [each for each in others if each and each.is_measured[found.begin : found.end].all()]


def _other_shaft_denies(row: int, found: Excursion, setting: Setting) -> bool:
    """A torque that should have felt this did not. A gauge that does not follow this one is no witness."""
    others, height = _torques_beside(row, found, setting), abs(found.height)
    if not others or not _is_square(found):
        return False
    if row == PINION_BENDING:
        is_alone = all(_answer(found, other) * BENDING_PER_TORQUE < found.sharpest for other in others)
        return is_alone and (found.ringing < CLEAR_RINGING or found.shape == "plateau")
    # A slipping clutch passes no blow on, and a heavy reducer little of a brief one.
    rings = found.ringing > LEAST_RINGING or found.bend_after > max(0.15 * found.sharpest, 1.5 * found.bend_before)
    rings = rings or (setting.may_slip and found.swing_after > 3 * LEAST_RINGING * height)
    is_like_teeth = (found.shape == "hash" or (found.shape == "pulse" and rings)) and height < 2.5 * found.load_around
    if setting.may_slip and (is_like_teeth or _is_swinging(found)):
        return False
    for other in others:
        if _answer(found, other) >= COUPLING * found.sharpest / (3 if is_like_teeth else 1):
            continue
        own, span = setting.traces[row].values, other.count(2 * EDGE_S)
        sides = np.r_[found.first - span : found.first, found.last : found.last + span]
        mine, theirs = own[sides], other.values[sides]
        follows = np.abs(mine - theirs).mean() < 0.4 * np.abs(mine).mean()
        is_loaded = np.abs(other.values[found.begin : found.end]).mean() > LOADED
        is_loaded = is_loaded and (found.is_held or abs(found.level_before) > LOADED)
        stays = slope_and_swing(other.values[found.begin : found.end + span])[1] < 0.12 * abs(found.height)
        if follows and is_loaded and (stays or found.shape == "plateau"):
            return True
        if abs(found.height) > HIGHEST_RATTLE and np.abs(mine - theirs).max() < 0.2 * abs(found.height):
            return found.ringing < CLEAR_RINGING
    return False


def _all_channels_jump(row: int, found: Excursion, setting: Setting) -> bool:
    """All three jump at once, and none rings on, though a blow that reached them all would have set the train going.

    A blow of the teeth bends the shaft a little too, so it takes more of the bending to rule one out.
    """
    traces = setting.traces
    if len(traces) < 3:
        return False
    answers = {each: _answer(found, trace) for each, trace in traces.items()}
    is_like_teeth = row == PINION_BENDING or found.shape == "hash" or _may_be_teeth(row, found, setting)
    if is_like_teeth and answers[PINION_BENDING] < 0.5 * min(answers[MOTOR_TORQUE], answers[PINION_TORQUE]):
        return False
    return all(answers[each] > max(0.1 * found.sharpest, 4 * _bend_after(found, traces[each])) for each in traces)


def _bend_after(found: Excursion, trace: Trace) -> float:
    calm = trace.count(EDGE_S)
    return float(trace.bends[found.end + calm // 2 : found.end + 3 * calm].max())


def _is_borne_out(row: int, found: Excursion, setting: Setting) -> bool:
    """By its own ringing, or by another shaft that answers and rings on."""
    height = abs(found.height)
    if found.sharpest < 2 * found.bend_before:
        return True
    if found.shape != "pulse" and found.sharpest > max(SHARPEST_BLOW, 0.4 * height):
        return False
    if found.ringing > CLEAR_RINGING or _is_swinging(found) or not _is_square(found):
        return True
    for other in _torques_beside(row, found, setting):
        answer = float(other.bends[found.begin - other.count(EDGE_S) : found.end + other.count(EDGE_S)].max())
        rings = found.swing_after > LEAST_RINGING * height or _bend_after(found, other) > 0.1 * answer
        if answer >= COUPLING * found.sharpest and rings and found.sharpest < SHARPEST_BLOW:
            return True
    return False


def guide(row: int, found: Excursion, setting: Setting) -> Trace | None:
    """The other shaft, if it is sound and swings as this one does, so that a bridge can follow it."""
    if row == PINION_BENDING:
        return None
    for other in _torques_beside(row, found, setting):
        span, own = other.count(SWING_S / 2), setting.traces[row].values
        sides = np.r_[found.first - span : found.first, found.last : found.last + span]
        apart = slope_and_swing(own[sides] - other.values[sides])[1]
        is_sound = (
            _answer(found, other) < COUPLING * found.sharpest and other.is_measured[found.first : found.last].all()
        )
        if is_sound and apart < 0.6 * slope_and_swing(own[sides])[1]:
            return other
    return None


def kind_of(found: Excursion, trace: Trace, *, on_rail: bool) -> str:
    middle = float(trace.values[(found.begin + found.end) // 2])
    if found.shape == "hash":
        return "hash"
    if abs(middle) < 0.15 * abs(found.height) and (found.shape == "plateau" or abs(trace.values[found.peak]) < 0.05):
        return "zero"
    if found.shape == "plateau" or (on_rail and found.width_s > BRIEFEST_SWING_S):
        return "rail"
    return "spike" if found.end - found.begin < trace.count(2 * EDGE_S) else "hash"
