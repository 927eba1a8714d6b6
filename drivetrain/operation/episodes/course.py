"""The course of the mill's angle through the knots of a lift, with or without a roll-back.

Each figure is a mean with a triangular weight, from one knot to the next but one. The mean of the acceleration is then
exactly a second difference of the angle, so a few pulses a turn are enough. All limits are chosen.
"""

import numpy as np

from drivetrain.operation.episodes.lift import HIGHEST_DIP, Gearing, Knots

# A mill may have stood where its speed fell under this share of that before and after. Pulses show only the mean speed
# between them, and so a shallower dip.
_DIP, _DIP_OF_PULSES = 0.45, 0.7
# A step back by this much is no noise, but a speed that has a sign.
_SIGNED_DEG = 0.3
# A longer roll-back shows both its turns, also with pulses.
_MOST_PULSES_BACK = 5
# How well the angle is known after a roll-back: as a share of the spans in which the mill turned round, and at best.
_TURN_SHARE, _TURN_DEG = 0.6, 0.5


class Course:
    """Arrays have an entry for each knot but the two ends.

    `back` holds the two spans in which the mill turned round, if it is taken to have rolled back between them.
    """

    def __init__(self, knots: Knots, gearing: Gearing, dips: list[int], back: tuple[int, int] | None) -> None:
        self.knots, self.gearing, self.rolls_back = knots, gearing, back is not None
        self.spans_s, steps_deg = np.diff(knots.times), np.diff(knots.angles_deg)
        before, after, count = self.spans_s[:-1], self.spans_s[1:], len(steps_deg) - 1
        self.half_s, self.ages = (before + after) / 2, np.cumsum(before) / self.spans_s.sum()
        # From the mean of each span to the mean first derivative, and from the value at each knot to the second.
        self.of_spans = np.diff(np.eye(count + 1), axis=0) / self.half_s[:, None]
        self.of_knots = (self.of_spans / self.spans_s) @ np.diff(np.eye(count + 2), axis=0)

        self.is_after_roll, self.rolled_deviation_deg = np.zeros(count, bool), 0.0
        if back:
            turns = [span for span in back if span < len(steps_deg)]
            self.rolled_deviation_deg = _TURN_SHARE * float(np.abs(steps_deg[turns]).sum()) + _TURN_DEG
            steps_deg[back[0] : back[1]] *= -1
            steps_deg[turns], self.is_after_roll[back[1] :] = 0.0, True
        # The lag of an analogue speed spreads a dip.
        self.may_stand, reach = steps_deg[:-1] * steps_deg[1:] <= 0, 1 if gearing.pulse_deg else 2
        for dip in dips:
            self.may_stand[max(dip - reach, 0) : dip + reach] = True

        self.last_deg = float(knots.angles_deg[0] + steps_deg.sum())
        self.last_deg_per_s = float(steps_deg[-1] / self.spans_s[-1])
        self.deg_per_s = (steps_deg[:-1] + steps_deg[1:]) / (before + after)
        self.deg_per_s2 = self.of_spans @ (steps_deg / self.spans_s)
        leaning = (steps_deg[1:] * after - steps_deg[:-1] * before) / 3 - self.deg_per_s2 * (before**3 + after**3) / 12
        self.angles_deg = knots.angles_deg[0] + np.cumsum(steps_deg)[:-1] + leaning / (before + after)


def courses(knots: Knots, gearing: Gearing) -> list[Course]:
    """Without a sign, the mill may have gone on through its dips, have rolled back between them, or be doing so now."""
    dips, angles_deg = _dips(knots, gearing), knots.angles_deg
    backs: list[tuple[int, int] | None] = [None]
    if dips and np.diff(angles_deg).min() > -_SIGNED_DEG:
        # Pulses are too few to show the second turn as a dip.
        unseen = (
            range(dips[0], min(dips[0] + _MOST_PULSES_BACK, 2 * dips[0], len(angles_deg) - 2))
            if gearing.pulse_deg
            else []
        )
        backs += [(dips[0], turn) for turn in sorted({dips[-1], *unseen})]
        if angles_deg[-1] < 2 * angles_deg[dips[-1]]:
            backs.append((dips[-1], len(angles_deg) - 1))
    return [Course(knots, gearing, dips, back) for back in backs]


def _dips(knots: Knots, gearing: Gearing) -> list[int]:
    """The spans in which the mill may have stood or turned round."""
    speeds = np.abs(np.diff(knots.angles_deg)) / np.diff(knots.times) / gearing.mill_deg_per_s
    tops = np.minimum(np.maximum.accumulate(speeds), np.maximum.accumulate(speeds[::-1])[::-1])
    is_low = speeds < np.minimum((_DIP_OF_PULSES if gearing.pulse_deg else _DIP) * tops, HIGHEST_DIP)
    return np.flatnonzero(is_low & (speeds <= np.roll(speeds, 1)) & (speeds <= np.roll(speeds, -1))).tolist()
