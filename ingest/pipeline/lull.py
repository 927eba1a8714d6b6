"""Tells when a drive's samples can raise no alarm, so that they may wait to be counted with the next ones.

Counting costs about the same for one block as for two, and far less when all mills are counted in a row. No result
depends on how samples are cut, so this changes only when they are counted, and has no part in the checkpoint.
"""

from collections.abc import Callable, Sequence

import numpy as np

from alarms.engine import Conditions
from alarms.rules import RULES, limits_for
from drivetrain.arrays import Floats, kernel
from drivetrain.description import Mill
from ingest.pipeline.checkpoint import DriveState
from ingest.pipeline.stages.runs import Run, seconds_in

# The band of each channel is what it spanned in the last window, widened by this share of that span on both sides.
WINDOW_S, MARGIN = 5.0, 0.25
# No samples wait longer than this, and so a rule whose delay is as long loses no time.
LONGEST_WAIT_S = 4.0
# A torque's band must end under this share of the limit for peaks, which leaves room for the drift of its zero.
UNDER_PEAK_LIMIT = 0.85
# Life is judged as a minute ends, which despiking passes on this much later.
_MINUTE_ENDS_WITHIN_S = 1.0
BAND_LOW, BAND_HIGH, SEEN_LOW, SEEN_HIGH = range(4)


class Lull:
    """Watches the raw samples. `convert` gives a channel's reading in its working unit."""

    def __init__(self, mill: Mill, drive: str, convert: Callable[[str, float], float]) -> None:
        self._convert = convert
        share = UNDER_PEAK_LIMIT * limits_for("peak_torque", mill, drive).first_limit / 100
        self._most_knm = {
            "motor_torque": share * mill.motor_torque_knm,
            "pinion_torque": share * mill.pinion_torque_knm,
        }
        delayed = (name for name, rule in RULES.items() if rule.delay_s)
        self._has_time = all(limits_for(name, mill, drive).delay_s >= LONGEST_WAIT_S for name in delayed)
        self._bands: dict[str, Floats] = {}
        self._window_s = self._quiet_s = 0.0
        self._is_under_limit = self._may_wait = False

    def lets_wait(self, burst: Sequence[Run], state: DriveState) -> bool:
        """Whether these samples and a whole window before them are like the earlier ones, and no stage is on alert."""
        return self._may_wait and seconds_in(burst) < LONGEST_WAIT_S and _is_at_ease(state)

    def watch(self, run: Run) -> None:
        if run.channels.keys() != self._bands.keys():
            self._bands = {name: np.array([np.inf, -np.inf] * 2) for name in run.channels}
        is_quiet, seconds, time = self._has_time and self._is_under_limit, run.length / run.rate_hz, run.time
        for name, series in run.channels.items():
            is_quiet &= stays_within(series, self._bands[name])
        self._quiet_s = self._quiet_s + seconds if is_quiet and run.first else 0.0
        ends_minute = (time - _MINUTE_ENDS_WITHIN_S) // 60 != (time + seconds) // 60
        self._may_wait = self._quiet_s > WINDOW_S and not ends_minute
        self._window_s += seconds
        if self._window_s >= WINDOW_S:
            self._next_window()

    def _next_window(self) -> None:
        self._window_s, self._is_under_limit = 0.0, True
        for name, band in self._bands.items():
            _, _, lowest, highest = band.tolist()
            lowest, highest = lowest - MARGIN * (highest - lowest), highest + MARGIN * (highest - lowest)
            band[:] = lowest, highest, np.inf, -np.inf
            if most_knm := self._most_knm.get(name):
                self._is_under_limit &= all(abs(self._convert(name, each)) < most_knm for each in (lowest, highest))


def _is_at_ease(state: DriveState) -> bool:
    """Running or at rest, with no sign of a change, and no sensor in doubt."""
    sampled, health, machine = state.operation.sampled, state.health, state.operation.sampled.machine
    if machine.state not in ("steady", "stopped") or machine.onset or machine.sag or machine.ending_since:
        return False
    if sampled.excursion or sampled.episodes.start or sampled.captures or sampled.spectra.unexplained:
        return False
    is_doubted = any(track.is_doubted for track in health.quarantine.cross_check.tracks.values())
    is_doubted = is_doubted or bool(health.quarantine.empty_since)
    return not (is_doubted or health.quarantine.doubts or is_timing(state.conditions))


def is_timing(conditions: Conditions) -> bool:
    """Whether a rule is timing a delay, after which an alarm begins, gets worse or ends."""
    for condition in conditions.values():
        for facet in condition.facets.values():
            standing = facet.reading.severity if facet.reading else None
            if facet.inside_since or (standing != "critical" and facet.past_since.keys() - {standing}):
                return True
    return False


@kernel
def stays_within(series: Floats, band: Floats) -> bool:
    """Whether all samples are there and within the band, and move if it has a width. Notes their extremes in it."""
    lowest, highest, missing = np.inf, -np.inf, 0
    for value in series:
        lowest, highest = (value if value < lowest else lowest), (value if value > highest else highest)
        missing += np.isnan(value)
    if lowest < band[SEEN_LOW]:
        band[SEEN_LOW] = lowest
    if highest > band[SEEN_HIGH]:
        band[SEEN_HIGH] = highest
    moves = lowest < highest or band[BAND_LOW] == band[BAND_HIGH]
    is_within: bool = missing == 0 and moves and band[BAND_LOW] <= lowest and highest <= band[BAND_HIGH]
    return is_within
