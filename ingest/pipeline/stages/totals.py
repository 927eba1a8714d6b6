"""The stage that keeps a drive's running totals: what has arrived, its latest state and its peak of the day."""

from collections.abc import Iterable

import msgspec

from drivetrain.description import Mill
from drivetrain.health.clipping import Clipping
from drivetrain.operation.results import State, StateChange
from drivetrain.signals.despiking.despiker import Repair
from ingest.pipeline.stages.order import Gap
from ingest.pipeline.stages.rollups import Rollup
from ingest.pipeline.stages.runs import Run

# How often, in the data's time, the drive's row in the database learns the newest time.
STATUS_EVERY_S = 30
PEAK_HOURS = 24


class DataTime(msgspec.Struct, frozen=True):
    """The drive's data has reached this time."""

    time: float


class TotalsState(msgspec.Struct):
    samples: int = 0
    by_channel: dict[str, int] = {}
    repairs: dict[str, int] = {}
    gaps: int = 0
    lost_samples: int = 0
    # The newest time in any message.
    latest: float | None = None
    state: State = "unknown"
    state_since: float | None = None
    # The largest torque of either shaft in each of the latest hours, in % of rated.
    peaks_pct: dict[int, float] = {}
    # The latest hour in which a torque was clipped.
    clipped_hour: int | None = None

    @property
    def peak_is_lower_bound(self) -> bool:
        return self.clipped_hour in self.peaks_pct


class Totals:
    """Counts what passes through the pipeline, for the drive's summary."""

    def __init__(self, mill: Mill, state: TotalsState) -> None:
        self._state = state
        self._rated_knm = {"motor_torque": mill.motor_torque_knm, "pinion_torque": mill.pinion_torque_knm}

    def reach(self, time: float) -> list[DataTime]:
        """Note the time of a message. Returns the newest time whenever that is due to be stored."""
        before = self._state.latest or 0.0
        self._state.latest = latest = max(before, time)
        return [DataTime(latest)] if latest // STATUS_EVERY_S > before // STATUS_EVERY_S else []

    def add_samples(self, runs: Iterable[Run]) -> None:
        state = self._state
        for run in runs:
            state.samples += run.length
            for name in run.channels:
                state.by_channel[name] = state.by_channel.get(name, 0) + run.length

    def add_results(self, results: Iterable[object]) -> None:
        state = self._state
        for result in results:
            if isinstance(result, StateChange):
                state.state, state.state_since = result.state, result.time
            elif isinstance(result, Repair):
                state.repairs[result.channel] = state.repairs.get(result.channel, 0) + 1
            elif isinstance(result, Gap) and result.samples:
                state.gaps += 1
                state.lost_samples += result.samples

    def add_clipping(self, clipping: Clipping) -> None:
        if clipping.channel in self._rated_knm:
            self._state.clipped_hour = int(clipping.time // 3600)

    def add_peaks(self, second: Rollup) -> None:
        state, hour = self._state, second.time // 3600
        for name, rated_knm in self._rated_knm.items():
            if bucket := second.buckets.get(name):
                if hour not in state.peaks_pct:
                    state.peaks_pct = {
                        each: pct for each, pct in state.peaks_pct.items() if 0 < hour - each <= PEAK_HOURS
                    }
                peak_pct = 100 * max(-bucket.lowest, bucket.highest) / rated_knm
                state.peaks_pct[hour] = max(state.peaks_pct.get(hour, 0.0), peak_pct)
