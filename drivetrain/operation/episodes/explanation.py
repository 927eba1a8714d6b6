"""One explanation of a lift's torque, and how likely it is.

A cost is -2 ln of a likelihood, so a difference of costs is in variances. All priors are chosen.
"""

import math
from typing import Literal, NamedTuple, Self

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.operation.episodes.charge_law import Disturbances, Equations, Guess
from drivetrain.operation.episodes.lift import Gearing

# The deviations that are tried for each disturbance, and the cost of each step up among them.
_SIZES = Disturbances[tuple[float, ...]](
    scatter_pct=(0.1, 0.25, 0.6, 1.5, 4.0),
    impacts_pct=(0.0, 1.0, 3.0, 9.0),
    speed_noise_pct=(0.002, 0.006, 0.02, 0.06, 0.2, 0.6),
    play=(1.0, 4.0, 16.0, 64.0),
    ripple=(0.01, 0.06),
    sharing=(0.003, 0.015, 0.05, 0.15),
    switching=(0.0, 0.1, 0.3, 1.0),
    first_deg=(2.5, 10.0),
    gain=(0.015, 0.08),
)
_STEP_COSTS = Disturbances(
    scatter_pct=0.0, impacts_pct=1.0, speed_noise_pct=0.0, play=0.0, ripple=1.0, sharing=2.0, switching=1.0,
    first_deg=6.0, gain=4.0,
)  # fmt: skip
# A lag costs 1 for each of these.
_LAG_S = 0.1
# A mill whose speed has dipped more likely turned round than went on, by this cost.
_WENT_ON_COST = 20.0
# Two motors more likely share the load than pull apart, by this cost.
_APART_COST = 10.0
# A smaller gain is not worth another step.
_LEAST_GAIN = 0.1
# Safe to divide by.
_LEAST_WEIGHT_PCT, _LEAST_INERTIA_S = 15.0, 0.01


class Estimates(NamedTuple):
    """By lag and shape of the load. `shift_deg` is what the charge's angle has over that of the equations."""

    costs: Floats
    weight_pct: Floats
    inertia_s: Floats
    first_deg: Floats
    rolled_deg: Floats
    shift_deg: Floats
    inertia_variance: Floats
    shift_variance: Floats


class Explanation:
    """Equations, a kind of load, a lag, and a size for each disturbance. The last two begin `like` another's."""

    def __init__(
        self, equations: Equations, load: Literal["rigid", "cascading", "any"], like: "Explanation | None" = None
    ) -> None:
        self.equations, self.cost = equations, math.inf
        self.steps: list[int] = list(like.steps if like else _first_steps(equations.course.gearing))
        self.lag: int = like.lag if like else 0
        self._known = equations.known + equations.looseness() if load == "any" else equations.known
        self._units = np.stack(np.broadcast_arrays(*equations.disturbances(is_rigid=load == "rigid")), axis=1)

    @property
    def sizes(self) -> Disturbances[float]:
        return Disturbances(*(sizes[step] for sizes, step in zip(_SIZES, self.steps, strict=True)))

    @property
    def is_swamped(self) -> bool:
        """It needs the largest scatter that is tried, or the widest wander between two drives."""
        is_unshared = self.equations.course.gearing.dual and self.sizes.sharing == _SIZES.sharing[-1]
        return is_unshared or self.sizes.scatter_pct == _SIZES.scatter_pct[-1]

    @property
    def cost_of_motion(self) -> float:
        """The cost of the acceleration, given the torque. A small J makes small residuals, but explains no more."""
        inertia_s = max(float(self.estimates().inertia_s[self.lag, 0]), _LEAST_INERTIA_S)
        cost = self.cost + _APART_COST * self.equations.pulls_apart
        return cost - 2 * len(self.equations.course.ages) * math.log(inertia_s)

    @property
    def begins_at_bottom(self) -> bool:
        return self.sizes.first_deg == _SIZES.first_deg[0]

    def settle(self) -> Self:
        """Find the likeliest lag, and then change the size of one disturbance at a time for as long as that helps."""
        costs = _costs(self._covariances(), self.equations.left_pct) + self._prior_costs()
        self.lag, self.cost = int(costs.argmin()), float(costs.min())
        while True:
            moves = [
                (which, step + move)
                for which, step in enumerate(self.steps)
                for move in (-1, 1)
                if 0 <= step + move < len(_SIZES[which])
            ]
            sizes, units = self.sizes, self._units[self.lag, [which for which, _ in moves]]
            changes = np.array([_SIZES[which][step] ** 2 - sizes[which] ** 2 for which, step in moves])
            trials = self._covariances(self.lag) + changes[:, None, None] * units
            costs = _costs(trials, self.equations.left_pct[self.lag]) + self._prior_costs()[self.lag]
            costs += [_STEP_COSTS[which] * (step - self.steps[which]) for which, step in moves]
            if not costs.min() < self.cost - _LEAST_GAIN:
                return self
            which, step = moves[int(costs.argmin())]
            self.steps[which], self.cost = step, float(costs.min())

    def _covariances(self, lags: int | slice = slice(None)) -> Floats:
        covariances: Floats = self._known[lags] + np.einsum("k,...kij", np.square(self.sizes), self._units[lags])
        return covariances

    def _prior_costs(self) -> Floats:
        went_on = not self.equations.course.rolls_back
        return self.equations.lags_s / _LAG_S + float(np.dot(_STEP_COSTS, self.steps)) + _WENT_ON_COST * went_on

    def estimates(self, shortfalls_pct: Floats | None = None) -> Estimates:
        """For the sine, or for each of these departures from it."""
        equations, left = self.equations, self.equations.left_pct[:, :, None]
        if shortfalls_pct is not None:
            left = left + shortfalls_pct.reshape(*left.shape[:2], -1)
        covariances = self._covariances()
        inverse = np.linalg.inv(covariances)
        weighted = inverse @ left
        costs = (left * weighted).sum(axis=1) + (np.linalg.slogdet(covariances)[1] + self._prior_costs())[:, None]

        # The variance of each unknown's prior, and its covariance with the torques.
        first_variance, rolled_variance = self.sizes.first_deg**2, equations.course.rolled_deviation_deg**2
        inertia_variance = equations.inertia.deviation_s**2
        of_weight = equations.weight_pct[1] ** 2 * equations.sines
        of_inertia = inertia_variance * equations.acceleration
        of_first = first_variance * equations.pct_per_deg * equations.cosines
        of_rolled = rolled_variance * equations.rolling_pct
        along = np.stack(np.broadcast_arrays(of_weight, of_inertia, of_first, of_rolled, of_first + of_rolled), axis=1)
        more_pct, more_s, tilt_deg, rolled_deg, _ = (along @ weighted).swapaxes(0, 1)
        _, inertia_told, _, _, shift_told = ((along @ inverse) * along).sum(axis=2, keepdims=True).swapaxes(0, 1)
        sine_pct, cosine_pct = equations.weight_pct[0] + more_pct, tilt_deg * equations.pct_per_deg
        first_deg = np.degrees(np.arctan2(cosine_pct, np.maximum(sine_pct, _LEAST_WEIGHT_PCT)))
        return Estimates(
            costs=costs,
            weight_pct=np.hypot(np.maximum(sine_pct, 0), cosine_pct),
            inertia_s=equations.inertia.seconds + more_s,
            first_deg=first_deg,
            rolled_deg=rolled_deg,
            shift_deg=first_deg + rolled_deg - equations.guess.rolled_deg,
            inertia_variance=np.abs(inertia_variance - inertia_told),
            shift_variance=np.abs(first_variance + rolled_variance - shift_told),
        )

    def guess(self) -> Guess:
        """A better point about which to linearise."""
        found, at, sizes = self.estimates(), (self.lag, 0), self.sizes
        weight_pct, inertia_s = max(found.weight_pct[at], _LEAST_WEIGHT_PCT), max(found.inertia_s[at], 0.0)
        return Guess(
            weight_pct, inertia_s, found.first_deg[at], found.rolled_deg[at], sizes.speed_noise_pct, sizes.play
        )


def _first_steps(gearing: Gearing) -> Disturbances[int]:
    dual = int(gearing.dual)
    return Disturbances(
        scatter_pct=1, impacts_pct=0, speed_noise_pct=0 if gearing.pulse_deg else 2, play=1, ripple=1, sharing=dual,
        switching=dual, first_deg=0, gain=0,
    )  # fmt: skip


def _costs(covariances: Floats, left_pct: Floats) -> Floats:
    """Cholesky's factor of each covariance, with the residuals as a border, gives both parts of the cost at once."""
    count = covariances.shape[1]
    bordered = np.full((len(covariances), count + 1, count + 1), np.finfo(float).max)
    bordered[:, :count, :count], bordered[:, count, :count] = covariances, left_pct
    factors = np.linalg.cholesky(bordered)
    logs = np.log(np.diagonal(factors, axis1=1, axis2=2)[:, :count])
    costs: Floats = (factors[:, count, :count] ** 2 + 2 * logs).sum(axis=1)
    return costs
