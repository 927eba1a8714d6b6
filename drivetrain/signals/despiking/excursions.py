"""Where an excursion that begins with an edge may end, and what it looks like. Values are shares of rated."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.signals.despiking.edges import SMALLEST_EDGE
from drivetrain.signals.despiking.filter_ringing import with_ringing
from drivetrain.signals.despiking.trace import EDGE_S, Trace, slope_and_swing

# An error of 100 ms, as a filter spreads it.
LONGEST_S = 0.12
# The span on either side in which the drivetrain's swing is measured: half a period at 8 Hz.
SWING_S = 0.06
# The swing that a blow causes shows within this time: it has most of its height by then, at 8 Hz.
PROMPT_S = 0.02
# The width of an impact of teeth at half its height. A half sine of 3 ms has 2 ms.
BRIEFEST_IMPACT_S, LONGEST_IMPACT_S = 0.0015, 0.02
# Teeth that are apart strike no more briefly than this.
BRIEFEST_RATTLE_S = 0.003
# Twice the deviation of the noisiest gauge. What is rougher than this is rattling.
LARGEST_NOISE = 0.045
# A bend belongs to an edge while it is over this share of the sharpest one.
EDGE_SHARE = 0.2
# An error reaches this share of its sharpest bend as it begins.
ONSET_SHARE = 0.15

Shape = Literal["pulse", "plateau", "hash"]


@dataclass(frozen=True, slots=True)
class Stretch:
    """Samples `begin` up to `end` leave the channel's course, and furthest at `peak`.

    With the filter's ringing they reach from `first` up to `last`. `sharpest` is their sharpest bend.
    """

    begin: int
    end: int
    first: int
    last: int
    peak: int
    sharpest: float


@dataclass(frozen=True, slots=True)
class Excursion(Stretch):
    """A stretch that leaves the line between its neighbours by `height`, which has a sign."""

    height: float
    # The sign of its first lobe.
    direction: float
    shape: Shape
    # At which a plateau stands.
    level: float | None
    # The sharpest bend of its last edge, and the sharpest on either side.
    last_edge: float
    bend_before: float
    bend_after: float
    # The time that the slower of its first and last edges would take for the whole height.
    rise_s: float
    # The time that it spends beyond half its height.
    width_s: float
    # The longest time for which it stays far out on one side.
    lobe_s: float
    # The r.m.s. of the channel about a straight line, on either side.
    swing_before: float
    swing_after: float
    level_before: float
    level_after: float
    # The largest load on either side, without sign.
    load_around: float

    @property
    def is_held(self) -> bool:
        """A plateau that is longer than any impact."""
        return self.level is not None and self.lobe_s > LONGEST_IMPACT_S

    @property
    def may_be_impact(self) -> bool:
        return self.width_s > BRIEFEST_IMPACT_S and not self.is_held

    @property
    def ringing(self) -> float:
        """The swing that it has added, over its height."""
        return math.sqrt(max(self.swing_after**2 - self.swing_before**2, 0.0)) / abs(self.height)


def excursions(trace: Trace) -> Iterator[Excursion]:
    """One for each calm at which the excursion may have ended, the likeliest first."""
    calm, longest = trace.count(EDGE_S), trace.count(LONGEST_S)
    sizes = trace.bends[trace.onset : trace.at + longest + 3 * calm]
    sharpest = np.maximum(np.maximum.accumulate(sizes), trace.edge)
    least = max(SMALLEST_EDGE / 2, min(1.3 * trace.background, 0.6 * trace.edge))
    sharp = trace.onset + np.flatnonzero(sizes > np.maximum(EDGE_SHARE * sharpest, least))
    if not len(sharp):
        return
    ends = [*sharp[:-1][np.diff(sharp) > calm].tolist(), int(sharp[-1])]
    # At a low rate an edge may be a ramp, whose foot bends little and whose middle not at all.
    begin, foot = int(sharp[0]), max(EDGE_SHARE / 2 * trace.edge, least, 4 * trace.background)
    if trace.width == 1 and trace.bends[begin - 2] > foot:
        begin -= 2
    unfinished = []
    for number, end in enumerate(ends[:3]):
        found = _measure(trace, begin - trace.width // 2, end + 1 + trace.width // 2)
        # A sharp filter rings on for a while after the longest rail.
        may_ring = found and found.level is not None and found.lobe_s < LONGEST_S - EDGE_S
        if not found or end >= trace.at + longest + (2 * calm if may_ring else 0):
            continue
        # A long calm within an error is a value that the receiver holds. Hash has short ones by chance.
        if found.shape == "plateau":
            yield found
        elif (number and found.shape == "pulse") or _runs_into_error(found, trace):
            continue
        elif not ((sharp > end) & (sharp < end + 2 * calm)).any():
            yield found
        elif found.shape == "pulse":
            unfinished.append(found)
    yield from unfinished


def _runs_into_error(found: Excursion, trace: Trace) -> bool:
    """An error is sharp from the first. One that follows a real swing is judged at its own edge."""
    first_bends = trace.bends[found.begin : found.begin + trace.count(2 * EDGE_S)]
    return bool(first_bends.max() < ONSET_SHARE * found.sharpest)


def _measure(trace: Trace, begin: int, end: int) -> Excursion | None:
    """None unless the channel comes back, and has edges that are steeper than its course on either side."""
    values, width, calm = trace.values, trace.width, trace.count(EDGE_S)
    before, after = float(values[begin - width : begin].mean()), float(values[end : end + 2 * width].mean())
    inside = values[begin:end]
    off = inside - (before + (after - before) * np.arange(1, len(inside) + 1) / (len(inside) + 1))
    peak = int(np.abs(off).argmax())
    height = float(off[peak])
    sticks_out = max(inside.max() - max(before, after), min(before, after) - inside.min())
    if sticks_out <= 0.15 * abs(height) or not height:
        return None
    level = _held_level(trace, inside, off / height, before, after)
    shape = _pulse_or_hash(off / height) if level is None else "plateau"
    if shape != "plateau" and sticks_out <= 0.5 * abs(height):
        return None

    stride = trace.count(0.001)
    around = values[begin - stride : end + stride]
    steps = np.abs(around[stride:] - around[:-stride]) / stride
    first_step, last_step = steps[: len(steps) // 2 + 1].max(), steps[min(peak, len(steps) // 2) :].max()
    course_before = abs(slope_and_swing(values[begin - calm : begin])[0])
    course_after = abs(slope_and_swing(values[end : end + calm])[0])
    if first_step <= 2.5 * course_before or last_step <= 2.5 * course_after:
        return None

    first_height = last_height = abs(height)
    if level is not None:
        first_height, last_height = abs(level - before), abs(level - after)
    sharpest, swing, settled = float(trace.bends[begin:end].max()), trace.count(SWING_S), end + trace.count(0.003)
    first, last = with_ringing(trace, begin, end, sharpest)
    width_s, swing_after = _samples_beyond_half(off / height) / trace.rate_hz, trace.swing(settled, settled + swing)
    if width_s < BRIEFEST_RATTLE_S:
        swing_after = min(swing_after, _prompt_swing(trace, begin, end))
    return Excursion(
        begin=begin,
        end=end,
        first=first,
        last=last,
        peak=begin + peak,
        height=height,
        direction=float(np.sign(off[np.argmax(np.abs(off) > 0.3 * abs(height))])),
        shape=shape,
        level=level,
        sharpest=sharpest,
        last_edge=float(trace.bends[max(begin, end - 2 * calm) : end].max()),
        bend_before=float(trace.bends[begin - 3 * calm : begin - calm // 3].max()),
        bend_after=float(trace.bends[end + calm // 2 : end + 3 * calm].max()),
        rise_s=float(max(first_height / first_step, last_height / last_step)) / trace.rate_hz,
        width_s=width_s,
        lobe_s=_longest_lobe(off / height) / trace.rate_hz,
        swing_before=trace.swing(max(0, first - swing), first),
        swing_after=swing_after,
        level_before=before,
        level_after=after,
        load_around=float(np.abs(values[np.r_[first - 4 * calm : first, last : last + 2 * calm]]).max()),
    )


def _prompt_swing(trace: Trace, begin: int, end: int) -> float:
    """How far the channel leaves its earlier course just after a pulse.

    A blow sets the train swinging at once. What begins only after a calm has another cause.
    """
    span = trace.count(PROMPT_S)
    earlier, later = trace.values[begin - span : begin], trace.slow(end, end + span)
    ages = end - begin + span - len(later) / 2 + np.arange(len(later))
    return float(np.abs(later - earlier.mean() - slope_and_swing(earlier)[0] * ages).max())


def _samples_beyond_half(shares: Floats) -> float:
    """With straight lines between the samples, since a pulse may have only two or three."""
    padded = np.concatenate(([0.0], np.abs(shares), [0.0]))
    low, high = np.minimum(padded[1:], padded[:-1]), np.maximum(padded[1:], padded[:-1])
    return float(np.clip((high - 0.5) / (high - low + 1e-12), 0, 1).sum())


def _longest_lobe(shares: Floats) -> int:
    sides = np.sign(shares) * (np.abs(shares) > 0.4)
    changes = np.flatnonzero(np.diff(sides, prepend=0.0, append=0.0))
    return int((np.diff(changes) * np.abs(sides[changes[:-1]])).max())


def _held_level(trace: Trace, inside: Floats, shares: Floats, before: float, after: float) -> float | None:
    """The level of a plateau: the channel goes straight to it, stands still, and goes straight back."""
    far = inside[shares > 0.5]
    level = float(np.sort(far)[len(far) // 2])
    lower, higher = sorted((abs(level - before), abs(level - after)))
    if (level - before) * (level - after) <= 0 or lower < max(0.15 * higher, 1.5 * trace.noise, 2 * SMALLEST_EDGE):
        return None
    # A steady load between two unlike excursions is neither a zero nor a rail.
    if lower < 0.6 * higher and 0.1 < abs(level) < max(abs(before), abs(after)):
        return None
    off = (inside - level) * math.copysign(1, before - level)
    still = np.flatnonzero(np.abs(off) <= max(0.06 * higher, min(trace.noise, 0.2 * higher, LARGEST_NOISE)))
    begin, end = still[0], still[-1] + 1
    is_long = len(still) >= max(
        4, trace.count(0.006), 0.55 * np.count_nonzero(np.abs(shares) > 0.5), 0.6 * (end - begin)
    )
    is_prompt = begin <= trace.count(1.5 * EDGE_S) and len(inside) - end <= trace.count(4 * EDGE_S)
    overshoot = 0.33 * higher + trace.noise
    is_direct = (
        off.min() > -overshoot
        and off[begin:end].max() < overshoot
        and off[: begin + 1].max() < abs(level - before) + overshoot / 2
        and off[end - 1 :].max() < abs(level - after) + 1.5 * overshoot
    )
    # A filter's ringing dies away, while slack teeth rattle on.
    late = off[(begin + end) // 2 : end]
    is_settled = np.abs(late).max() < 0.15 * higher + 2 * min(trace.noise, LARGEST_NOISE)
    return level if is_long and is_prompt and is_direct and is_settled else None


def _pulse_or_hash(shares: Floats) -> Shape:
    """Hash turns about again and again, or goes as far one way as the other."""
    steps = np.diff(shares, prepend=0.0, append=0.0)
    strokes = np.diff(shares[steps[1:] * steps[:-1] <= 0], prepend=0.0, append=0.0)
    return "hash" if np.count_nonzero(np.abs(strokes) > 0.3) >= 5 or shares.min() < -0.7 else "pulse"
