"""What the other channels of a drive say of an excursion on one. Values are shares of rated."""

import numpy as np

from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.excursions import SWING_S, Excursion
from drivetrain.signals.real_loads import (
    BENDING_PER_TORQUE,
    CLEAR_RINGING,
    COUPLING,
    HIGHEST_RATTLE,
    LEAST_RINGING,
    LOADED,
    LONGEST_SLACK_S,
    SHARPEST_BLOW,
    Setting,
    is_square,
    is_swinging,
    may_be_slack,
    may_be_teeth,
)
from drivetrain.signals.trace import EDGE_S, Trace, slope_and_swing


def _answer(found: Excursion, other: Trace) -> float:
    """The sharpest bend of another channel during the excursion and just after, beyond what it did before."""
    during = other.bends[found.begin : found.end + other.count(EDGE_S)]
    return max(float(during.max()) - min(other.background, 0.25 * found.sharpest), 0.0)


def _bend_after(found: Excursion, trace: Trace) -> float:
    calm = trace.count(EDGE_S)
    return float(trace.bends[found.end + calm // 2 : found.end + 3 * calm].max())


def _torques_beside(row: int, found: Excursion, setting: Setting) -> list[Trace]:
    others = (setting.traces.get(other) for other in (PINION_TORQUE, MOTOR_TORQUE) if other != row)
    return [each for each in others if each and each.is_measured[found.begin : found.end].all()]


def other_shaft_denies(row: int, found: Excursion, setting: Setting) -> bool:
    """A torque that should have felt this did not. A gauge that does not follow this one is no witness."""
    others, height = _torques_beside(row, found, setting), abs(found.height)
    if not others or not is_square(found):
        return False
    if row == PINION_BENDING:
        is_alone = all(_answer(found, other) * BENDING_PER_TORQUE < found.sharpest for other in others)
        return is_alone and (found.ringing < CLEAR_RINGING or found.shape == "plateau")
    # A slipping clutch passes no blow on, and a heavy reducer little of a brief one.
    rings = found.ringing > LEAST_RINGING or found.bend_after > max(0.15 * found.sharpest, 1.5 * found.bend_before)
    rings = rings or (setting.may_slip and found.swing_after > 3 * LEAST_RINGING * height)
    is_like_teeth = (found.shape == "hash" or (found.shape == "pulse" and rings)) and height < 2.5 * found.load_around
    if setting.may_slip and (is_like_teeth or is_swinging(found)):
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
        if follows and is_loaded and (stays or (found.shape == "plateau" and not may_be_slack(found))):
            return True
        if abs(found.height) > HIGHEST_RATTLE and np.abs(mine - theirs).max() < 0.2 * abs(found.height):
            return found.ringing < CLEAR_RINGING
    return False


def other_shaft_leads(row: int, found: Excursion, setting: Setting) -> bool:
    """A blow takes time to cross the reducer, while an error reaches all channels at once."""
    return any(
        other.bends[found.begin - other.count(2 * EDGE_S) : found.begin - other.count(0.003)].max()
        > max(found.sharpest / 5, 3.5 * other.noise / other.width**0.5)
        for other in _torques_beside(row, found, setting)
    )


def is_slack_under_load(row: int, found: Excursion, setting: Setting) -> bool:
    """One shaft cannot stand at zero for long while the other drives: the reducer between them is too light."""
    if row == PINION_BENDING or found.level is None or found.lobe_s < LONGEST_SLACK_S:
        return False
    inside = slice(found.begin, found.end)
    return abs(found.level) < LOADED / 3 and any(
        (other.values[inside] * np.sign(found.level_before)).min() > LOADED
        for other in _torques_beside(row, found, setting)
    )


def all_channels_jump(row: int, found: Excursion, setting: Setting) -> bool:
    """All three jump at once, and none rings on, though a blow that reached them all would have set the train going.

    A blow of the teeth bends the shaft a little too, so it takes more of the bending to rule one out.
    """
    traces = setting.traces
    if len(traces) < 3:
        return False
    answers = {each: _answer(found, trace) for each, trace in traces.items()}
    is_like_teeth = row == PINION_BENDING or found.shape == "hash" or may_be_teeth(row, found, setting)
    if is_like_teeth and answers[PINION_BENDING] < 0.5 * min(answers[MOTOR_TORQUE], answers[PINION_TORQUE]):
        return False
    return all(answers[each] > max(0.1 * found.sharpest, 4 * _bend_after(found, traces[each])) for each in traces)


def is_borne_out(row: int, found: Excursion, setting: Setting) -> bool:
    """By its own ringing, or by another shaft that answers and rings on."""
    height = abs(found.height)
    if found.sharpest < 2 * found.bend_before:
        return True
    if found.shape != "pulse" and found.sharpest > max(SHARPEST_BLOW, 0.4 * height):
        return False
    if found.ringing > CLEAR_RINGING or is_swinging(found) or not is_square(found):
        return True
    # An error that reached both torques would have reached the bending too.
    bending = setting.traces.get(PINION_BENDING)
    spares_bending = bending is not None and _answer(found, bending) < 0.2 * found.sharpest
    for other in _torques_beside(row, found, setting):
        answer = float(other.bends[found.begin - other.count(EDGE_S) : found.end + other.count(EDGE_S)].max())
        rings = found.swing_after > LEAST_RINGING * height or _bend_after(found, other) > 0.1 * answer
        if answer >= COUPLING * found.sharpest and (rings or spares_bending) and found.sharpest < SHARPEST_BLOW:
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
