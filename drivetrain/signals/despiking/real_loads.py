"""What a real load can look like on one channel, and what it cannot.

Values are shares of rated. The figures are chosen, with a margin to what simulated mills do.
"""

from dataclasses import dataclass

import numpy as np

from drivetrain.block import PINION_BENDING
from drivetrain.signals.despiking.excursions import BRIEFEST_RATTLE_S, PROMPT_S, SWING_S, Excursion
from drivetrain.signals.despiking.trace import FILTER_PERIOD_S, Trace

# What is lower than this does no harm, and what is left in doubt matters from this height.
SMALLEST_ERROR, SMALLEST_DOUBT = 0.08, 0.5
# The slowest edge of a receiver, and the width at half height of the briefest swing of a shaft: a 10 ms triangle.
SLOWEST_EDGE_S, BRIEFEST_SWING_S = 0.008, 0.0048
# Hash stays on one side no longer than this.
LONGEST_LOBE_S = 0.012
# Under this torque the teeth may be apart, so that one shaft can ring without the other. Such a rattle stays low.
LOADED, HIGHEST_RATTLE = 0.15, 1.0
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
# So many half swings show that a shaft rings.
RINGING_LOBES = 4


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


def is_stray_sample(found: Excursion, trace: Trace) -> bool:
    """One sample is weak evidence on a rough channel. A low one that the logger's own filter rings around is too."""
    if found.shape != "pulse" or found.width_s * trace.rate_hz > 1.4:
        return False
    calmer, rougher = sorted((found.bend_before, found.bend_after))
    steps = np.diff(trace.values[found.peak - 7 : found.peak + 8])
    turns = steps[1:] * steps[:-1] < 0
    is_ringed = bool(turns[:5].all() and turns[-5:].all()) and abs(found.height) < SMALLEST_DOUBT
    return is_ringed or found.sharpest < 6 * min(rougher, 2 * calmer)


def is_too_sharp(found: Excursion) -> bool:
    """No blow bends a shaft's torque so, whatever else is going on."""
    if found.level is not None and abs(found.level) < LOADED / 3 and found.lobe_s > LONGEST_SLACK_S:
        # Teeth that stay apart for so long part and meet along the slope of a swing.
        is_square = found.last_edge > 0.3 * abs(found.height) and found.rise_s < SLOWEST_EDGE_S / 2
        stands_out = found.sharpest > 3 * min(found.bend_before, found.bend_after)
        return is_square and stands_out and abs(found.height) > 2 * LOADED
    least = max(SHARPEST_BLOW, 0.5 * abs(found.height), 4 * found.bend_before, 4 * found.bend_after)
    if found.shape == "plateau":
        return found.sharpest > least
    return found.width_s < BRIEFEST_RATTLE_S and found.sharpest > max(least, 2 * SHARPEST_BLOW)


def breaks_in(found: Excursion) -> bool:
    """An error owes nothing to what came before, while the later swings of a real blow grow out of its first."""
    height = abs(found.height)
    if found.sharpest < 2 * found.bend_after:
        return False
    if is_out_of_reach(found):
        return found.sharpest > 2.5 * found.bend_before
    if found.level is not None and abs(found.level) > LOADED / 2 and height < 2 * LOADED:
        return False
    return found.sharpest > (2.5 if found.is_held else 4) * found.bend_before and not is_swinging(found)


def is_swinging(found: Excursion) -> bool:
    """What goes to and fro at the pace of a shaft is no hash."""
    return found.shape == "hash" and (found.sharpest < 0.6 * abs(found.height) or found.lobe_s > LONGEST_LOBE_S)


def rings_down(found: Excursion, trace: Trace) -> bool:
    """From its top on it swings to and fro, ever less, and more slowly than a receiver's filter rings."""
    off = trace.means[found.peak : found.peak + trace.count(SWING_S)] - found.level_before
    lobes = np.split(off, 1 + np.flatnonzero(off[1:] * off[:-1] < 0))[1:-1][:RINGING_LOBES]
    if found.shape == "plateau" or found.sharpest > abs(found.height) or len(lobes) < RINGING_LOBES:
        return False
    sizes = np.array([abs(found.height), *(np.abs(lobe).max() for lobe in lobes)])
    periods_s = np.convolve([len(lobe) for lobe in lobes], [1, 1], "valid") / trace.rate_hz
    is_even = periods_s.min() > 1.3 * FILTER_PERIOD_S and periods_s.max() < 1.5 * periods_s.min()
    return bool(is_even and (sizes[2:] < 1.1 * sizes[:-2]).all() and sizes[-2:].max() > CLEAR_RINGING * sizes[0])


def is_one_of_a_rattle(found: Excursion, trace: Trace) -> bool:
    """Teeth that are apart strike again and again, so a low pulse among others like it is real."""
    if found.shape != "pulse" or abs(found.level_before) > LOADED / 3 or abs(found.height) > HIGHEST_RATTLE:
        return False
    around = np.delete(trace.means, slice(found.first, found.last)) - found.level_before
    return bool(np.abs(around).max() > abs(found.height) / 3 + trace.noise)


def goes_slack(found: Excursion) -> bool:
    """The load vanishes in one edge. Real teeth that part meet again with a blow."""
    load = found.level_before
    vanishes = abs(load) > LOADED and found.direction * load < 0 and found.height / load < -0.85
    return vanishes and found.sharpest > 0.4 * abs(found.height)


def is_square(found: Excursion) -> bool:
    """A shaft that goes slack, or a shock that is clipped, comes to its level along a slope."""
    return found.sharpest > 0.3 * abs(found.height) or is_out_of_reach(found)


def is_out_of_reach(found: Excursion) -> bool:
    """A swing is followed by others nearly as high."""
    return abs(found.height) > 1.5 * found.load_around + HIGHEST_RATTLE


def ends_abruptly(found: Excursion, trace: Trace) -> bool:
    """A lightly damped swing loses little from one period to the next."""
    return found.last_edge > 3 * found.bend_after or found.bend_after < 1.5 * trace.background


def leaves_no_trace(found: Excursion, trace: Trace) -> bool:
    """The ringing that a blow of this height must leave is absent, and would have been seen."""
    height, shows_in_s = abs(found.height), PROMPT_S if found.width_s < BRIEFEST_RATTLE_S else SWING_S
    return (
        bool(trace.is_measured[found.end : found.end + trace.count(shows_in_s)].all())
        and found.ringing < LEAST_RINGING
        and found.swing_after < 3 * LEAST_RINGING * height
        and abs(found.level_after - found.level_before) < 0.25 * height
    )


def is_silent(found: Excursion) -> bool:
    """Neither the train's first mode nor its second answers at all."""
    is_level = found.ringing < LEAST_RINGING / 2 and found.swing_after < 0.4 * LEAST_RINGING * abs(found.height)
    return is_level and found.bend_after < 0.025 * found.sharpest


def may_be_slack(found: Excursion) -> bool:
    """A brief plateau that sets the train ringing may be teeth that parted and met again."""
    return found.lobe_s <= LONGEST_SLACK_S and found.ringing >= CLEAR_RINGING


def may_be_teeth(row: int, found: Excursion, setting: Setting) -> bool:
    """A damaged tooth adds to the load that it carries, and teeth that are apart rattle."""
    load, height = found.level_before, abs(found.height)
    if abs(load) < LOADED or row == PINION_BENDING:
        highest = SMALLEST_DOUBT if found.width_s > BRIEFEST_RATTLE_S else LOADED
        if row != PINION_BENDING and found.load_around > LOADED:
            highest = max(highest, found.load_around)
        return height < highest and not setting.stands_still
    return found.direction * load > 0 and height < 2.5 * abs(load) and not setting.stands_still
