"""Compares a start with the published survey and the mill's own earlier starts. The limits of the trend are chosen.

Not `scipy.stats`: it is slow to import and to call, and has no exact Kendall test with ties. A test holds them equal.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from statistics import median

import numpy as np

from drivetrain.arrays import Integers
from drivetrain.description import Mill
from drivetrain.operation.published import Spread, surveyed_peaks
from drivetrain.operation.results import StartReport

# How many of the latest starts make up a mill's own history, and its trend.
HISTORY = 20
_LEAST_HISTORY = 3  # The fewest starts whose median ignores an odd one.
_LEAST_TREND = 6  # With fewer starts, only a faultless climb could be less likely than _CHANCE.
_CHANCE = 0.01  # A drive without a trend is called rising this often at most.
_LEAST_RISE_PCT = 5.0  # A smaller rise over the whole history is of no concern, however steady.


@dataclass(frozen=True, slots=True)
class AgainstSurvey:
    """A peak beside the published ones. All on the survey's scale, where the steady mean after the start is 100 %."""

    scaled_pct: float
    mean_pct: float
    deviation_pct: float
    deviations_over_mean: float


@dataclass(frozen=True, slots=True)
class AgainstHistory:
    """A peak beside the median of the drive's own earlier starts."""

    starts: int
    median_pct: float
    over_median_pct: float


@dataclass(frozen=True, slots=True)
class Trend:
    """Whether a peak climbs from start to start.

    `chance` is how often starts without a trend would climb as steadily.
    `starts_to_limit` is how many more starts the present slope needs to reach the limit, while the peak is `rising`.
    """

    starts: int
    pct_per_start: float
    chance: float
    rising: bool
    starts_to_limit: int | None


@dataclass(frozen=True, slots=True)
class PeakComparison:
    """One peak of a start, compared three ways. Each part is None while there is too little to go on."""

    survey: AgainstSurvey | None
    history: AgainstHistory | None
    trend: Trend | None


@dataclass(frozen=True, slots=True)
class StartComparison:
    """The comparisons of a start's two peaks. Each is None if that peak was not measured."""

    switch_on: PeakComparison | None
    short_circuit: PeakComparison | None


def compare_start(
    mill: Mill, drive: str, start: StartReport, earlier: Sequence[StartReport], *, limit_pct: float
) -> StartComparison:
    """Compare a start's peaks with the survey, with the drive's history, and as a trend.

    `earlier` are the same drive's starts before this one, in any order. `limit_pct` is the peak torque warning.
    """
    surveyed = surveyed_peaks(mill, drive)
    # A restart meets a charge that is still moving, so its peaks say little about the starter.
    usual = sorted((other for other in earlier if not other.quick_restart), key=lambda other: other.time)

    def compare(peak_pct: float | None, spread: Spread | None, before: list[float | None]) -> PeakComparison | None:
        if peak_pct is None:
            return None
        known_pct = [peak for peak in before if peak is not None][-HISTORY:]
        return PeakComparison(
            against_survey(peak_pct, start.steady_mean_pct, spread) if spread and start.steady_mean_pct else None,
            against_history(peak_pct, known_pct),
            trend(known_pct if start.quick_restart else [*known_pct, peak_pct], limit_pct),
        )

    on, cut = (surveyed.switch_on, surveyed.short_circuit) if surveyed else (None, None)
    return StartComparison(
        compare(start.switch_on_peak_pct, on, [other.switch_on_peak_pct for other in usual]),
        compare(start.short_circuit_peak_pct, cut, [other.short_circuit_peak_pct for other in usual]),
    )


def against_survey(peak_pct: float, steady_mean_pct: float, spread: Spread) -> AgainstSurvey:
    """Put a peak on the survey's scale, and say how far it lies from the survey's mean."""
    scaled_pct = 100 * peak_pct / steady_mean_pct
    deviations = (scaled_pct - spread.mean_pct) / spread.deviation_pct
    return AgainstSurvey(round(scaled_pct, 1), spread.mean_pct, spread.deviation_pct, round(deviations, 2))


def against_history(peak_pct: float, earlier_pct: Sequence[float]) -> AgainstHistory | None:
    """Say how far a peak lies over the median of earlier ones, if there are enough."""
    if len(earlier_pct) < _LEAST_HISTORY:
        return None
    usual_pct = median(earlier_pct)
    return AgainstHistory(len(earlier_pct), round(usual_pct, 1), round(peak_pct - usual_pct, 1))


def trend(peaks_pct: Sequence[float], limit_pct: float) -> Trend | None:
    """Test peaks, oldest first, for a climb. One odd start sways the Mann-Kendall test and Theil-Sen slope little."""
    peaks_pct = peaks_pct[-HISTORY:]
    count = len(peaks_pct)
    if count < _LEAST_TREND:
        return None
    if min(peaks_pct) == max(peaks_pct):
        return Trend(count, 0.0, 1.0, False, None)
    peaks, (earlier, later) = np.array(peaks_pct), _pairs(count)
    climbs = peaks[later] - peaks[earlier]
    # A tie counts as half a fall.
    falls = math.ceil(np.count_nonzero(climbs < 0) + np.count_nonzero(climbs == 0) / 2)
    chance, slope = _chances_of_falls(count)[falls], median((climbs / (later - earlier)).tolist())
    first_pct = median(peak - slope * number for number, peak in enumerate(peaks_pct))
    rising = chance < _CHANCE and slope * (count - 1) >= _LEAST_RISE_PCT
    left = max(0, math.ceil((limit_pct - first_pct) / slope - (count - 1))) if rising else None
    return Trend(count, round(slope, 2), round(chance, 4), rising, left)


@cache
def _pairs(count: int) -> tuple[Integers, ...]:
    return np.triu_indices(count, 1)


@cache
def _chances_of_falls(count: int) -> list[float]:
    """Element n is the chance that at most n pairs fall in a random order. scipy takes 30 times as long for each."""
    orders = reduce(np.convolve, (np.ones(length) for length in range(1, count + 1)))
    return [float(each) for each in np.cumsum(orders) / orders.sum()]
