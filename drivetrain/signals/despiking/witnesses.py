"""What the other channels of a drive say of an excursion on one. Values are shares of rated."""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.despiking.excursions import BRIEFEST_IMPACT_S, LONGEST_S, SWING_S, Excursion, Stretch
from drivetrain.signals.despiking.filter_ringing import LEAD_S
from drivetrain.signals.despiking.real_loads import (
    BENDING_PER_TORQUE,
    BRIEFEST_SWING_S,
    CLEAR_RINGING,
    COUPLING,
    HIGHEST_RATTLE,
    LEAST_RINGING,
    LOADED,
    LONGEST_SLACK_S,
    SHARPEST_BLOW,
    SMALLEST_ERROR,
    Setting,
    is_out_of_reach,
    is_square,
    is_swinging,
    leaves_no_trace,
    may_be_slack,
    may_be_teeth,
)
from drivetrain.signals.despiking.trace import EDGE_S, Trace, slope_and_swing

# A channel is unmoved or spared while it shows less than these shares of another's excursion.
UNMOVED, SPARED = 0.12, 0.3
# The correlation from which two shafts move alike.
ALIKE = 0.6


def _answer(found: Stretch, other: Trace) -> float:
    """The sharpest bend of another channel during the excursion and just after, beyond what it did before."""
    during = other.bends[found.begin : found.end + other.count(EDGE_S)]
    return max(float(during.max()) - min(other.background, 0.25 * found.sharpest), 0.0)


def _bend_after(found: Excursion, trace: Trace) -> float:
    calm = trace.count(EDGE_S)
    return float(trace.bends[found.end + calm // 2 : found.end + 3 * calm].max())


def _torques_beside(row: int, found: Stretch, traces: dict[int, Trace]) -> list[Trace]:
    others = (traces.get(other) for other in (PINION_TORQUE, MOTOR_TORQUE) if other != row)
    return [each for each in others if each and each.is_measured[found.begin : found.end].all()]


def bends_beside(row: int, traces: dict[int, Trace]) -> Floats | None:
    """The bends of the torque that must feel a blow on this channel. None if it is not measured."""
    other = traces.get(MOTOR_TORQUE if row == PINION_TORQUE else PINION_TORQUE)
    return np.where(other.is_measured, other.bends, np.inf) if other else None


def bends_out_of_proportion(found: Excursion, setting: Setting) -> bool:
    """One force bends the pinion shaft and twists it, in a blow as in the load around it. A blow would ring on, too."""
    torque = setting.traces.get(PINION_TORQUE)
    stands_out = found.sharpest > max(2 * LOADED, 4 * found.bend_before, 4 * found.bend_after)
    if not (torque and stands_out and torque.is_measured[found.first : found.last].all()):
        return False
    calm = torque.count(EDGE_S)
    loads, bending_per_torque = np.abs(torque.means[[found.first - 1, found.last]]), BENDING_PER_TORQUE
    if loads.min() > LOADED:
        bendings = np.abs(setting.traces[PINION_BENDING].means[[found.first - 1, found.last]])
        bending_per_torque = min((bendings / loads).max() + SPARED, bending_per_torque)
    return bool(found.sharpest > bending_per_torque * torque.bends[found.begin - calm : found.end + calm].max())


def other_shaft_denies(row: int, found: Excursion, setting: Setting) -> bool:
    """A torque that should have felt this did not. A gauge that does not follow this one is no witness."""
    others, height = _torques_beside(row, found, setting.traces), abs(found.height)
    if not others or not is_square(found) or both_shafts_are_slack(row, found, setting, by=found.end):
        return False
    if row == PINION_BENDING:
        is_alone = all(_answer(found, other) * BENDING_PER_TORQUE < found.sharpest for other in others)
        return is_alone and (found.ringing < CLEAR_RINGING or found.shape == "plateau")
    # A slipping clutch passes no blow on, and a heavy reducer little of a brief one.
    rings = found.ringing > LEAST_RINGING or found.bend_after > max(0.15 * found.sharpest, 1.5 * found.bend_before)
    rings_on = found.swing_after > 3 * LEAST_RINGING * height or found.bend_after > CLEAR_RINGING * found.sharpest
    rings = rings or (setting.may_slip and rings_on)
    is_like_teeth = (found.shape == "hash" or (found.shape == "pulse" and rings)) and height < 2.5 * found.load_around
    if setting.may_slip and (is_like_teeth or is_swinging(found)):
        return False
    # The answer to a tooth's slow pulse is so gentle that the other shaft's own roughness can hide it.
    is_gentle = found.shape == "pulse" and found.width_s > BRIEFEST_SWING_S and may_be_teeth(row, found, setting)
    for other in others:
        answer = _answer(found, other) + is_gentle * min(other.background, 0.25 * found.sharpest)
        if answer >= COUPLING * found.sharpest / (3 if is_like_teeth else 1):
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
        if height > HIGHEST_RATTLE and np.abs(mine - theirs).max() < 0.2 * height:
            return bool(found.ringing < CLEAR_RINGING and np.ptp(other.means[found.begin : found.end]) < height / 2)
    return False


def other_shaft_is_unmoved(row: int, found: Excursion, setting: Setting) -> bool:
    """Two shafts that carry one load are coupled by a light reducer, so a blow on one soon moves the other.

    A blow that bends the pinion shaft twists it too.
    """
    own, others = setting.traces[row], _torques_beside(row, found, setting.traces)
    calm = own.count(EDGE_S)
    # A pulse's own ringing follows at once. What comes after a calm has another cause.
    prompt = float(own.bends[found.end + calm // 2 : found.end + 3 * calm // 2].max())
    bend_after = prompt if found.shape == "pulse" else found.bend_after
    if abs(found.height) < LOADED or found.sharpest < 2.5 * max(found.bend_before, bend_after):
        return False
    during = slice(found.begin - calm, found.begin + (calm if row == PINION_BENDING else 2 * calm))
    moved = float(np.ptp(own.means[during]))
    if not others or moved < max(abs(found.height) / 2, 5 * own.noise) or (setting.may_slip and row == PINION_TORQUE):
        return False
    other, before = others[0], slice(found.first - 2 * calm, found.first)
    answer = float(np.ptp(other.means[during])) - other.noise
    if row == PINION_BENDING:
        return other is setting.traces.get(PINION_TORQUE) and answer < 2 * UNMOVED * moved
    mine, theirs = own.means[before], other.means[before]
    is_coupled = np.abs(mine - theirs).max() < 0.25 * np.abs(mine).min() + own.noise
    return bool(is_coupled and np.abs(theirs).min() > SMALLEST_ERROR and answer < UNMOVED * moved)


def is_brief_and_alone(row: int, found: Excursion, setting: Setting) -> bool:
    """Under load only a tooth gives a pulse briefer than a shaft's swing, and that adds to the pinion's torque."""
    others = _torques_beside(row, found, setting.traces)
    stands_out = found.sharpest > max(2 * LOADED, 2.5 * found.bend_before, 4 * found.bend_after)
    if not (others and stands_out and found.width_s < BRIEFEST_SWING_S):
        return False
    other, calm = others[0], others[0].count(EDGE_S)
    answer = other.bends[found.begin - calm // 2 : found.end + calm // 2].max()
    if row == PINION_BENDING:
        return bool(other is setting.traces.get(PINION_TORQUE) and answer < found.sharpest / BENDING_PER_TORQUE / 2)
    if row == PINION_TORQUE and found.shape == "pulse" and found.width_s < BRIEFEST_IMPACT_S:
        return bool(answer < COUPLING * found.sharpest / 3)
    if row == PINION_TORQUE and (setting.may_slip or may_be_teeth(row, found, setting)):
        return False
    is_loaded = min(np.abs(other.means[found.begin - calm : found.end]).min(), abs(found.level_before)) > LOADED
    return bool(is_loaded and answer < 1.5 * COUPLING * found.sharpest)


def cut_off_error(row: int, traces: dict[int, Trace], *, may_slip: bool) -> Stretch | None:
    """An error whose end is lost with the samples: a leap beyond all reach that the train cannot have made.

    It is too sharp, or no other shaft feels it, or the bending makes it, which no blow throws so far at once.
    """
    found, bending = _last_leap(traces[row]), traces.get(PINION_BENDING)
    if found is None or (bending and _last_leap(bending)):
        return found
    others, height = _torques_beside(row, found, traces), abs(traces[row].values[found.peak])
    is_alone = others and all(np.ptp(each.values[found.begin : found.end]) < UNMOVED / 2 * height for each in others)
    is_error = is_alone or found.sharpest > 2 * SHARPEST_BLOW
    return found if is_error and not (may_slip and row == PINION_TORQUE) else None


def _last_leap(own: Trace) -> Stretch | None:
    begin, end = own.onset - own.width, int(np.flatnonzero(own.is_measured)[-1]) + 1
    if end > own.at + own.count(LONGEST_S) or not own.is_measured[:end].all():
        return None
    peak = begin + int(np.abs(own.values[begin:end]).argmax())
    height, load = abs(own.values[peak]), np.abs(own.values[: begin - own.count(LEAD_S)]).max()
    found = Stretch(begin, end, own.at - own.count(LEAD_S), end, peak, float(own.bends[begin:end].max()))
    return found if height > 2.5 * load + HIGHEST_RATTLE and found.sharpest > 0.2 * height else None


def other_shaft_moves_alike(row: int, found: Excursion, setting: Setting) -> bool:
    """A blow moves both shafts alike but for the reducer's quick swing. An error on both would hit the bending too."""
    own, bending = setting.traces[row], setting.traces.get(PINION_BENDING)
    # A dropout on both shafts is alike too, but it comes out of a calm. So is a rail.
    kept = own.values[found.peak] * np.sign(found.level_before)
    may_drop_out = (
        -0.3 * abs(found.height) < kept < abs(found.level_before) and found.sharpest > 2.5 * found.bend_before
    )
    if found.sharpest > 2 * SHARPEST_BLOW or may_drop_out or (found.is_held and abs(found.level or 0) > LOADED):
        return False
    # What moves both shafts alike is the train's first mode, which cannot be over within one brief pulse.
    # But a larger swing before it can hide what it leaves, and an error would not have spared the bending wholly.
    is_hidden = bending and found.swing_before > LEAST_RINGING and _answer(found, bending) < UNMOVED * found.sharpest
    if found.shape == "pulse" and found.width_s < BRIEFEST_SWING_S and leaves_no_trace(found, own) and not is_hidden:
        return False
    if (_answer(found, bending) > SPARED * found.sharpest) if bending else found.shape != "hash":
        return False
    calm = own.count(EDGE_S)
    mine = own.slow(found.begin - calm, found.end + calm)
    for other in _torques_beside(row, found, setting.traces):
        theirs = other.slow(found.begin - calm, found.end + calm)
        answers = _answer(found, other) > 1.5 * COUPLING * found.sharpest and theirs.std() > mine.std() / 3
        if answers and np.corrcoef(mine, theirs)[0, 1] > ALIKE:
            return True
    return False


def other_shaft_leads(row: int, found: Excursion, setting: Setting) -> bool:
    """A blow takes time to cross the reducer, while an error reaches all channels at once."""
    own, begin = setting.traces[row], found.begin
    if found.shape == "pulse":
        # A shaft may stir at once, and swing out only later.
        is_out = np.abs(own.values[begin : found.end] - found.level_before) > 0.3 * abs(found.height)
        begin += max(int(is_out.argmax()) - own.count(EDGE_S / 2), 0)
    return any(
        other.bends[found.begin - other.count(2 * EDGE_S) : begin - other.count(0.003)].max()
        > max(found.sharpest / 5, 3.5 * other.noise / other.width**0.5)
        for other in _torques_beside(row, found, setting.traces)
    )


def both_shafts_are_slack(row: int, found: Excursion, setting: Setting, *, by: int) -> bool:
    """This one stands at zero, and the other has lost its load by that sample. Together they may stay so for long."""
    if row == PINION_BENDING or found.level is None or abs(found.level) >= LOADED / 3:
        return False
    others = _torques_beside(row, found, setting.traces)
    return any(np.abs(other.means[found.begin : by + 1]).min() < LOADED / 2 for other in others)


def is_slack_under_load(row: int, found: Excursion, setting: Setting) -> bool:
    """One shaft cannot stand at zero for long while the other drives: the reducer between them is too light."""
    if row == PINION_BENDING or found.level is None or found.lobe_s < LONGEST_SLACK_S:
        return False
    inside = slice(found.begin, found.end)
    return abs(found.level) < LOADED / 3 and any(
        (other.values[inside] * np.sign(found.level_before)).min() > LOADED
        for other in _torques_beside(row, found, setting.traces)
    )


def is_held_alone(row: int, found: Excursion, setting: Setting) -> bool:
    """Nor can one shaft hold a vast load for as long, while the other keeps the load that both had."""
    if row == PINION_BENDING or found.level is None or found.lobe_s < LONGEST_SLACK_S or not is_out_of_reach(found):
        return False
    return abs(found.level_before) > LOADED and any(
        np.abs(other.means[found.begin : found.end] / found.level_before - 1).max() < 0.5
        for other in _torques_beside(row, found, setting.traces)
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
    for other in _torques_beside(row, found, setting.traces):
        answer = float(other.bends[found.begin - other.count(EDGE_S) : found.end + other.count(EDGE_S)].max())
        rings = found.swing_after > LEAST_RINGING * height or _bend_after(found, other) > 0.1 * answer
        if answer >= COUPLING * found.sharpest and (rings or spares_bending) and found.sharpest < SHARPEST_BLOW:
            return True
    return False


def guide(row: int, found: Stretch, traces: dict[int, Trace]) -> Trace | None:
    """The other shaft, if it is sound and swings as this one does, so that a bridge can follow it."""
    if row == PINION_BENDING:
        return None
    for other in _torques_beside(row, found, traces):
        span, own = other.count(SWING_S / 2), traces[row].values
        sides = np.r_[found.first - span : found.first, found.last : found.last + span]
        apart = slope_and_swing(own[sides] - other.values[sides])[1]
        is_sound = (
            _answer(found, other) < COUPLING * found.sharpest and other.is_measured[found.first : found.last].all()
        )
        if is_sound and apart < 0.6 * slope_and_swing(own[sides])[1]:
            return other
    return None
