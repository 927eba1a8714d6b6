"""Diering's survey of starts (2011), with each test scaled so that its steady mean is 100 %."""

from dataclasses import dataclass

from drivetrain.description import Mill


@dataclass(frozen=True, slots=True)
class Spread:
    """The mean and standard deviation of a surveyed figure.

    The deviation is a mean within groups of one motor size, so a whole fleet spreads wider.
    """

    mean_pct: float
    deviation_pct: float


@dataclass(frozen=True, slots=True)
class SurveyedPeaks:
    """The two torque peaks of a start, as surveyed on one kind of drive."""

    switch_on: Spread
    short_circuit: Spread


# By starter and number of drives. The barring side comes first.
PEAKS = {
    ("grid", 1): [SurveyedPeaks(Spread(543, 332), Spread(324, 60))],
    ("lrs", 1): [SurveyedPeaks(Spread(233, 38), Spread(197, 21))],
    ("e-lrs", 1): [SurveyedPeaks(Spread(92, 20), Spread(119, 4))],
    ("lrs", 2): [SurveyedPeaks(Spread(167, 34), Spread(211, 28)), SurveyedPeaks(Spread(144, 24), Spread(184, 26))],
    ("e-lrs", 2): [SurveyedPeaks(Spread(56, 20), Spread(143, 10)), SurveyedPeaks(Spread(60, 19), Spread(153, 27))],
}
# By number of drives.
MOTOR_OSCILLATION = {1: Spread(23.6, 7.8), 2: Spread(23.9, 6.6)}
PINION_OSCILLATION = {1: Spread(16.4, 6.0), 2: Spread(18.4, 5.2)}
HIGHEST_BARRING_PCT = {1: 185.0, 2: 314.0}

# These starters run the motor up on a rotor resistance, and then short-circuit it.
RESISTANCE_STARTERS = ("lrs", "e-lrs", "grid")


def surveyed_peaks(mill: Mill, drive: str) -> SurveyedPeaks | None:
    """The survey's peaks for this kind of drive, if it has any. A mill's first drive is taken as its barring side."""
    sides = PEAKS.get((mill.starter, len(mill.drives)))
    return sides[list(mill.drives).index(drive)] if sides else None
