"""Telling a radio error from a real load, by what a drivetrain can do.

A real torque is the response of a lightly damped train. It shows on both shafts while they carry load, and it rings
on. An error has edges as fast as the receiver's filter, and when it ends the channel is where it would have been.
"""

from enum import Enum

from drivetrain.block import PINION_BENDING, PINION_TORQUE
from drivetrain.signals.despiking.excursions import BRIEFEST_IMPACT_S, LARGEST_NOISE, Excursion
from drivetrain.signals.despiking.real_loads import (
    BRIEFEST_SWING_S,
    HIGHEST_RATTLE,
    LEAST_RINGING,
    LOADED,
    LONGEST_SLACK_S,
    SHARPEST_BLOW,
    SLOWEST_EDGE_S,
    SMALLEST_DOUBT,
    SMALLEST_ERROR,
    Setting,
    breaks_in,
    ends_abruptly,
    goes_slack,
    is_one_of_a_rattle,
    is_out_of_reach,
    is_silent,
    is_stray_sample,
    is_swinging,
    is_too_sharp,
    leaves_no_trace,
    may_be_slack,
    may_be_teeth,
    rings_down,
)
from drivetrain.signals.despiking.trace import EDGE_S, Trace
from drivetrain.signals.despiking.witnesses import (
    all_channels_jump,
    bends_out_of_proportion,
    both_shafts_are_slack,
    is_borne_out,
    is_brief_and_alone,
    is_held_alone,
    is_slack_under_load,
    other_shaft_denies,
    other_shaft_is_unmoved,
    other_shaft_leads,
    other_shaft_moves_alike,
)

KINDS = ("spike", "rail", "zero", "hash")


class Verdict(Enum):
    REAL = "real"
    DOUBTFUL = "doubtful"
    ERROR = "error"


def judge(row: int, found: Excursion, setting: Setting) -> Verdict:
    """The evidence is weighed from the strongest down."""
    trace, height = setting.traces[row], abs(found.height)
    if height < SMALLEST_ERROR or found.rise_s > SLOWEST_EDGE_S or (trace.opens and found.level is None):
        return Verdict.REAL
    may_be_noise = height < SMALLEST_ERROR + min(trace.noise, LARGEST_NOISE) or is_stray_sample(found, trace)
    if may_be_noise and not setting.link_failed:
        return Verdict.REAL
    has_ended = trace.is_measured[found.end : found.end + trace.count(EDGE_S / 2)].all()
    is_tooth = setting.recurs and found.may_be_impact
    if has_ended and row == PINION_BENDING and bends_out_of_proportion(found, setting):
        return Verdict.ERROR
    if has_ended and not is_tooth and _is_alone(row, found, setting):
        return Verdict.ERROR
    if row != PINION_BENDING and not (setting.link_failed or setting.on_rail) and _is_blow(row, found, setting):
        return Verdict.REAL
    is_sharp = is_too_sharp(found) and not both_shafts_are_slack(row, found, setting, by=found.begin)
    if has_ended and (setting.link_failed or is_sharp or is_slack_under_load(row, found, setting)):
        return Verdict.ERROR
    if is_tooth:
        return Verdict.REAL
    is_unprompted = breaks_in(found) and not _follows_other_shaft(row, found, setting)
    if has_ended and is_unprompted and (other_shaft_denies(row, found, setting) or _ends(row, found, setting)):
        return Verdict.ERROR
    if height < SMALLEST_DOUBT or is_borne_out(row, found, setting):
        return Verdict.REAL
    return Verdict.DOUBTFUL


def _is_alone(row: int, found: Excursion, setting: Setting) -> bool:
    """A torque that must have felt it has not moved, whatever else is going on."""
    return any(test(row, found, setting) for test in (other_shaft_is_unmoved, is_brief_and_alone, is_held_alone))


def _is_blow(row: int, found: Excursion, setting: Setting) -> bool:
    """It goes on as only the train can, whatever its edges look like."""
    trace = setting.traces[row]
    return rings_down(found, trace) or is_one_of_a_rattle(found, trace) or other_shaft_moves_alike(row, found, setting)


def _follows_other_shaft(row: int, found: Excursion, setting: Setting) -> bool:
    """Only a torque lags another: the teeth's force bends the pinion shaft as it twists it."""
    if row == PINION_BENDING or is_out_of_reach(found) or not other_shaft_leads(row, found, setting):
        return False
    return found.lobe_s <= LONGEST_SLACK_S or both_shafts_are_slack(row, found, setting, by=found.end)


def _ends(row: int, found: Excursion, setting: Setting) -> bool:
    """With no shaft to deny it, an error shows by ending as no motion of the train can."""
    trace, height = setting.traces[row], abs(found.height)
    is_vast = is_out_of_reach(found)
    if found.shape == "plateau" and (found.is_held or not may_be_teeth(row, found, setting)):
        # A low plateau away from zero may be the crest of a rattle.
        if found.level and abs(found.level) > LOADED / 2 and height < HIGHEST_RATTLE:
            return False
        is_sharp = is_vast or found.sharpest > max(0.35 * height, 4 * found.bend_before)
        return is_sharp and ends_abruptly(found, trace) and not may_be_slack(found)
    if is_vast and found.shape == "hash" and leaves_no_trace(found, trace) and _breaks_off(row, found):
        return True
    if is_swinging(found) and found.sharpest < SHARPEST_BLOW:
        return False
    if found.shape == "hash" and is_vast:
        is_calm = found.swing_after < 0.1 * height or found.ringing < LEAST_RINGING
        rings_down = height < 2.5 * max(found.load_around, HIGHEST_RATTLE) and found.last_edge < 5 * found.bend_after
        return is_calm and not rings_down and found.sharpest > max(5 * found.bend_before, 0.6 * height)
    if found.width_s < BRIEFEST_SWING_S and goes_slack(found) and found.bend_after < 0.1 * found.sharpest:
        return found.ringing < LEAST_RINGING
    if not leaves_no_trace(found, trace):
        return False
    if found.width_s < BRIEFEST_IMPACT_S or all_channels_jump(row, found, setting) or goes_slack(found):
        return True
    if found.shape == "hash":
        return found.last_edge > 4 * found.bend_after and height > HIGHEST_RATTLE
    # A half sine takes 0.48 of its width to rise, so this has a flat top.
    is_flat = found.rise_s < max(BRIEFEST_SWING_S / 2, 0.42 * found.width_s if is_vast else 0.0)
    if not (found.width_s < BRIEFEST_SWING_S or is_flat or setting.on_rail):
        return False
    return (is_silent(found) and abs(found.level_before) > LOADED) or not may_be_teeth(row, found, setting)


def _breaks_off(row: int, found: Excursion) -> bool:
    """Nothing follows it, or the pinion falls still from its full swing. Only the motor shaft's rattle ends so."""
    is_sudden = found.last_edge > max(found.sharpest / 2, 8 * found.bend_after)
    return is_silent(found) or (row == PINION_TORQUE and is_sudden)


def kind_of(found: Excursion, trace: Trace, *, on_rail: bool) -> str:
    middle = float(trace.values[(found.begin + found.end) // 2])
    if found.shape == "hash":
        return "hash"
    if abs(middle) < 0.15 * abs(found.height) and (found.shape == "plateau" or abs(trace.values[found.peak]) < 0.05):
        return "zero"
    if found.shape == "plateau" or (on_rail and found.width_s > BRIEFEST_SWING_S):
        return "rail"
    return "spike" if found.end - found.begin < trace.count(2 * EDGE_S) else "hash"
