"""Finds where a link has sent zero for a while, and tells that from teeth that were apart. Values are shares of rated.

Teeth part at the end of a swing, and meet again with a blow. A dropout cuts a square piece out of the channel's course.
"""

from dataclasses import dataclass, replace

import numpy as np

from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.despiking.excursions import LONGEST_S, Stretch
from drivetrain.signals.despiking.filter_ringing import with_ringing
from drivetrain.signals.despiking.real_loads import BENDING_PER_TORQUE, LONGEST_SLACK_S, SMALLEST_ERROR
from drivetrain.signals.despiking.trace import EDGE_S, Trace, slope_and_swing

# A filter of 120 Hz or more has made most of a step this long to either side of its middle.
HALF_EDGE_S = 0.003
# The course is calm if it moves by less than this share of its load, for this long to either side.
CALM_SHARE, CALM_S = 0.25, 0.03
# The loss of a smaller load does no harm, and noise can imitate it.
SMALLEST_LOAD = 0.1
# What the receiver sends lies this near the gauge's zero, and the filter still rings by this share of the step.
ZERO_WITHIN, RINGING_SHARE = 0.04, 0.08


@dataclass(frozen=True, slots=True)
class Dropout:
    """The channel is nearer to zero than to its `load` from sample `begin` up to `end`."""

    begin: int
    end: int
    load: float


def dropouts(rows: list[int], traces: dict[int, Trace], *, may_slip: bool) -> dict[int, Stretch]:
    """By row: the dropout that begins with the edge on one of these rows, and the same on each that it has hit too."""
    for row in rows:
        if found := _dropout_of(row, traces, may_slip):
            hit = [each for each, trace in traces.items() if each == row or _is_hit_too(trace, found)]
            return {each: _stretch(traces[each], found) for each in hit}
    return {}


def _stretch(trace: Trace, found: Dropout) -> Stretch:
    half = trace.count(HALF_EDGE_S)
    begin, end = found.begin - half, found.end + half
    sharpest = float(trace.bends[begin:end].max())
    return Stretch(begin, end, *with_ringing(trace, begin, end, sharpest), (begin + end) // 2, sharpest)


def _is_hit_too(trace: Trace, found: Dropout) -> bool:
    half = trace.count(HALF_EDGE_S)
    sides = trace.values[found.begin - 2 * half : found.begin - half], trace.values[found.end + half :][:half]
    load = max(abs(float(side.mean())) for side in sides)
    is_whole = trace.is_measured[found.begin - 2 * half : found.end + 2 * half].all()
    return bool(is_whole) and load > SMALLEST_ERROR and _stands_at_zero(trace, replace(found, load=load))


def _dropout_of(row: int, traces: dict[int, Trace], may_slip: bool) -> Dropout | None:
    """The dropout that begins with this channel's edge, if it can be no real slack."""
    trace = traces[row]
    found = _stretch_at_zero(trace)
    if found is None or not (_stands_at_zero(trace, found) and _is_cut_out(trace, found)):
        return None
    torques = [traces[each] for each in (PINION_TORQUE, MOTOR_TORQUE) if each != row and each in traces]
    if row == PINION_BENDING:
        # The teeth's force bends the shaft, so the bending may vanish with the torque.
        if torques and not _is_unmoved(torques[0], found, abs(found.load) / BENDING_PER_TORQUE):
            return None
        return found if _is_calm_before(trace, found) and (torques or _comes_back_calmly(trace, found)) else None
    loaded = [each for each in torques if _stays_loaded(each, found)]
    ends_swing = np.abs(trace.means[found.begin - trace.count(CALM_S) : found.begin]).max() > 1.7 * abs(found.load)
    if loaded and found.end - found.begin > trace.count(LONGEST_SLACK_S) and not ends_swing:
        return found
    if not loaded and _was_slack(trace, found):
        return None
    if not all(_is_calm_before(each, found) for each in (trace, *torques)):
        return None
    # Behind a clutch that slips, the pinion rattles while the motor shaft keeps its load.
    is_denied = any(_is_unmoved(each, found, CALM_SHARE * abs(found.load)) for each in loaded)
    return (
        found if (is_denied and not (may_slip and row == PINION_TORQUE)) or _comes_back_calmly(trace, found) else None
    )


def _is_calm_before(trace: Trace, found: Dropout) -> bool:
    """No blow or swing has taken the load away."""
    half, within = trace.count(HALF_EDGE_S), CALM_SHARE * abs(found.load) + 2 * trace.noise
    before = trace.means[found.begin - trace.count(CALM_S) : found.begin - half + 1]
    slow = trace.slow(found.begin - trace.count(CALM_S), found.begin - half + 1)
    at_edge = trace.means[found.begin - half : found.begin + half]
    is_level = np.ptp(before) < within and np.ptp(slow) < within - 1.5 * trace.noise
    return bool(is_level and np.abs(at_edge).max() < np.abs(before).max() + within)


def _was_slack(trace: Trace, found: Dropout) -> bool:
    """The load has only just risen from zero, so it is one of a train that swings through its backlash."""
    return bool((trace.slow(0, found.begin - trace.count(CALM_S / 2)) / found.load).min() < CALM_SHARE)


def _comes_back_calmly(trace: Trace, found: Dropout) -> bool:
    after = trace.slow(found.end + trace.count(HALF_EDGE_S), found.end + trace.count(CALM_S))
    return bool(np.abs(after - found.load).max() < CALM_SHARE * abs(found.load) + trace.noise)


def _stretch_at_zero(trace: Trace) -> Dropout | None:
    calm, half = trace.count(EDGE_S), trace.count(HALF_EDGE_S)
    load = float(trace.values[trace.onset - half - calm // 2 : trace.onset - half + 1].mean())
    if abs(load) < SMALLEST_LOAD or (trace.values[trace.onset : trace.at + calm] / load).min() > 0.5:
        return None
    first = trace.onset - half
    shares = trace.means[first : trace.at + trace.count(LONGEST_S)] / load
    begin = int(np.argmax(shares < 0.5))
    # The filter overshoots at first. Later the channel may come back on either side of zero.
    is_off = np.where(np.arange(len(shares)) < begin + calm, shares, np.abs(shares))[begin:] > 0.5
    if not 0 < begin <= trace.at + calm - first or not is_off.any():
        return None
    end = first + begin + int(is_off.argmax())
    is_whole = trace.is_measured[first - calm : end + calm].all()
    # The screen may have seen the edge early.
    load = float(trace.values[first + begin - half - calm // 2 : first + begin - half + 1].mean())
    # What is briefer has no flat part to be known by.
    return (
        Dropout(first + begin, end, load)
        if is_whole and end - first - begin >= calm and abs(load) > SMALLEST_LOAD
        else None
    )


def _stands_at_zero(trace: Trace, found: Dropout) -> bool:
    """But for noise, and for the filter's ringing, which dies away while slack teeth rattle on."""
    half, size = trace.count(HALF_EDGE_S), abs(found.load)
    inside, noise = trace.values[found.begin + half : found.end - half + 1], min(trace.noise, ZERO_WITHIN)
    is_at_zero = abs(inside.mean()) < min(ZERO_WITHIN, size / 4) + RINGING_SHARE * size
    is_square = np.abs(inside).max() < 3 * RINGING_SHARE * size + 2 * trace.noise
    return bool(is_at_zero and is_square and inside[len(inside) // 2 :].std() < RINGING_SHARE * size + noise)


def _is_cut_out(trace: Trace, found: Dropout) -> bool:
    """A load that passes zero, or sinks to it, is on its way there before the edge. Noise can hide that."""
    half, span = trace.count(HALF_EDGE_S), trace.count(CALM_S / 2)
    inside = float(trace.values[found.begin + half : found.end - half + 1].mean())
    steps = []
    for side in (
        trace.values[found.begin - half - span : found.begin - half],
        trace.values[found.end + half :][:span][::-1],
    ):
        steps.append(abs(side.mean() + slope_and_swing(side)[0] * (span / 2 + 2 * half) - inside))
    return bool(sum(steps) / 2 > SMALLEST_LOAD + min(trace.noise, ZERO_WITHIN))


def _is_unmoved(other: Trace, found: Dropout, within: float) -> bool:
    """Through the first edge, where a blow that had parted the teeth would show."""
    calm = other.count(EDGE_S)
    return bool(np.ptp(other.means[found.begin - calm : found.begin + calm]) < within + 1.5 * other.noise)


def _stays_loaded(other: Trace, found: Dropout) -> bool:
    """A shaft that has lost its load cannot leave the other with its own: the reducer between them is too light."""
    inside = other.means[found.begin : found.end]
    inside = inside * np.sign(inside[0])
    return bool(
        other.is_measured[found.begin : found.end].all() and inside.min() > max(SMALLEST_ERROR, 0.4 * abs(found.load))
    )
