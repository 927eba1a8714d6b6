"""Weighs a rigid charge against one that has cascaded, by how likely each makes the measured torque and angle.

Costs are those of `explanation`. A sound charge cascades by 60° (published), and all other priors are chosen.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivetrain.operation.episodes.charge_law import Equations, Inertia
from drivetrain.operation.episodes.course import Course, courses
from drivetrain.operation.episodes.explanation import Explanation
from drivetrain.operation.episodes.lift import Gearing, Knots

# The rivals: the charge loosens within a few degrees of one of these angles...
_CASCADES_DEG, _LOOSENING_DEG = np.arange(34.0, 90.0, 2.5), 5.0
# ...which is ever less likely beyond the latest...
_LATEST_DEG, _LATEST_DEVIATION_DEG = 60.0, 2.5
# ...and its load then falls by a share of L a degree. It seldom stays level.
_FALLS, _FALL_COSTS = np.array([0.0, 0.001, 0.0025, 0.005, 0.009, 0.016]), np.array([5.0, 3.0, 1.5, 0.0, 0.0, 0.0])
# Once it is known to be locked, the rivals are that it has dropped within the last degrees.
_DROPS_DEG, _DROP_FALLS = np.array([-4.0, -7.0, -11.0, -18.0]), np.array([0.01, 0.025, 0.06])
# The usual J of a whole mill with its second motor, and the factor within which it lies.
_BOTH_INERTIA_S, _INERTIA_WITHIN = 10.0, 3.0
# Any curve fits fewer knots.
_LEAST_KNOTS = 11


@dataclass(frozen=True, slots=True)
class Fit:
    """What the lift so far says of the charge."""

    # By how much the rigid law beats its best rival, and by how much it loses to a load of any shape.
    evidence: float
    misfit: float
    # The mill's net turn. Where a rigid charge would be now, and where it would have begun.
    turned_deg: float
    angle_deg: float
    first_deg: float
    # How unsure a roll-back has left the angle.
    unsure_deg: float
    weight_pct: float
    # Motors that pull apart tell nothing of it.
    inertia: Inertia
    # False if the other drive's torque, or whatever else is not measured, swamps the law.
    is_telling: bool
    begins_at_bottom: bool
    # A torque that is simply ramped up can pass for a sine.
    is_ramp: bool


def fit_charge(knots: Knots, gearing: Gearing, inertia: Inertia, *, is_locked: bool) -> Fit | None:
    """None if the knots are too few, or so wild that nothing can be computed of them."""
    if len(knots.times) < _LEAST_KNOTS:
        return None
    try:
        with np.errstate(all="raise", under="ignore"):
            neutrals = [_of_any_load(course, inertia) for course in courses(knots, gearing)]
            if gearing.has_two_grids:
                apart = [_of_any_load_apart(each.equations.course) for each in neutrals]
                neutrals = min(neutrals, apart, key=lambda way: min(each.cost_of_motion for each in way))
            return _weigh(neutrals, is_locked)
    except (np.linalg.LinAlgError, ArithmeticError):
        return None


def _of_any_load(course: Course, inertia: Inertia) -> Explanation:
    """A load of any shape tells the size of the disturbances without taking sides."""
    first = Explanation(Equations(course, inertia, None, pulls_apart=False), "any").settle()
    return Explanation(Equations(course, inertia, first.guess(), pulls_apart=False), "any", first).settle()


def _of_any_load_apart(course: Course) -> Explanation:
    """The same for motors that pull apart, where J is set so that the charge has its usual weight.

    J cannot be fitted here. With no weight and a negative J, the law would be that of this drive's own motor, which
    holds whatever the charge does.
    """
    first = Explanation(Equations(course, Inertia(_BOTH_INERTIA_S, 0.0), None, pulls_apart=True), "any").settle()
    guess = first.guess()
    scale = min(max(first.equations.weight_pct[0] / guess.weight_pct, 1 / _INERTIA_WITHIN), _INERTIA_WITHIN)
    guess = guess._replace(weight_pct=scale * guess.weight_pct, inertia_s=scale * _BOTH_INERTIA_S)
    return Explanation(Equations(course, Inertia(guess.inertia_s, 0.0), guess, pulls_apart=True), "any", first).settle()


def _weigh(neutrals: list[Explanation], is_locked: bool) -> Fit:
    """The rigid law takes the course and the disturbances that suit it. Its rivals may take those, or neutral ones."""
    neutral = min(neutrals, key=lambda each: each.cost)
    rigid = min((Explanation(each.equations, "rigid", each).settle() for each in neutrals), key=lambda each: each.cost)
    unlike = {(each.equations, *each.steps): each for each in (rigid, *neutrals)}.values()
    rival_cost = min(_cost_of_rivals(Explanation(each.equations, "cascading", each), is_locked) for each in unlike)

    equations, found, unbiased = rigid.equations, rigid.estimates(), neutral.estimates()
    cost, lag = float(found.costs.min()), int(found.costs.argmin())
    ahead_deg = found.shift_deg[:, 0] + equations.lags_s * equations.course.last_deg_per_s
    inertia = Inertia(float(unbiased.inertia_s[neutral.lag, 0]), math.sqrt(unbiased.inertia_variance[neutral.lag, 0]))
    return Fit(
        evidence=rival_cost - cost,
        misfit=cost - float(unbiased.costs.min()),
        turned_deg=float(equations.last_deg),
        angle_deg=float(equations.last_deg + np.average(ahead_deg, weights=np.exp((cost - found.costs[:, 0]) / 2))),
        first_deg=float(found.first_deg[lag, 0]),
        unsure_deg=equations.course.rolled_deviation_deg,
        weight_pct=float(found.weight_pct[lag, 0]),
        inertia=Inertia() if neutral.equations.pulls_apart else inertia,
        is_telling=not (neutral.is_swamped or (rigid.is_swamped and cost < rival_cost)),
        is_ramp=equations.ramp_misfit_pct() < rigid.sizes.scatter_pct,
        begins_at_bottom=neutral.begins_at_bottom,
    )


def _cost_of_rivals(explanation: Explanation, is_locked: bool) -> float:
    equations = explanation.equations
    if is_locked:
        drops = equations.cascades(equations.last_deg + _DROPS_DEG, _LOOSENING_DEG, _DROP_FALLS)
        return float(explanation.estimates(drops).costs.min())
    found = explanation.estimates(equations.cascades(_CASCADES_DEG, _LOOSENING_DEG, _FALLS))
    shape = len(equations.lags_s), -1, len(_CASCADES_DEG), len(_FALLS)
    late_deg = np.maximum(_CASCADES_DEG[:, None] + found.shift_deg.reshape(shape) - _LATEST_DEG, 0)
    variances = _LATEST_DEVIATION_DEG**2 + found.shift_variance[:, None, None]
    return float((found.costs.reshape(shape) + late_deg**2 / variances + _FALL_COSTS).min())
