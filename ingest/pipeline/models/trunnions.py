"""Trends, counts and judges the thermal stress at each station of a trunnion."""

import numpy as np

from alarms.rules import trunnion_limits
from alarms.watch import Watch
from drivetrain.description import Mill
from drivetrain.description.trunnion import Station
from drivetrain.fatigue.counting.counter import feed_residue
from drivetrain.trunnion import conducted_k, surface_stresses_mpa
from ingest.pipeline.levels import Levels
from ingest.pipeline.models.state import RANGE_BIN_MPA, RANGE_BINS, StationState
from ingest.pipeline.readings import Fresh

# Chosen: about a kelvin across a steel wall, so that a thermometer's flicker is no cycle.
GATE_MPA = 2.0


class Trunnions:
    def __init__(
        self, mill: Mill, stations: list[Station], states: dict[str, StationState], levels: Levels, watch: Watch
    ) -> None:
        self._stations, self._states, self._levels, self._watch = stations, states, levels, watch
        self._limits = {name: trunnion_limits(mill, name) for name in mill.trunnions}

    def judge(self, time: float, values: dict[str, float], fresh: Fresh) -> None:
        """A measured inner temperature goes before one that is worked out from the heat flow."""
        for station in self._stations:
            outer_c, inner_c = fresh(station.outer_channel, time), fresh(station.inner_channel, time)
            source = station.heat_flow_channel if inner_c is None else station.inner_channel
            if outer_c is None or not (source in values or station.outer_channel in values):
                continue
            if inner_c is not None:
                self._take(station, time, inner_c, outer_c, from_heat_flow=False)
            elif station.tube.length_mm and (heat_flow_kw := fresh(source, time)) is not None:
                inner_c = outer_c + conducted_k(station.tube, heat_flow_kw)
                self._take(station, time, inner_c, outer_c, from_heat_flow=True)

    def _take(self, station: Station, time: float, inner_c: float, outer_c: float, *, from_heat_flow: bool) -> None:
        state = self._states.get(station.key) or self._states.setdefault(station.key, StationState())
        if time < state.time:
            return
        state.time, state.inner_c, state.outer_c, state.from_heat_flow = time, inner_c, outer_c, from_heat_flow
        inner_mpa, outer_mpa = surface_stresses_mpa(station.tube, inner_c, outer_c)
        self._levels.add_reading(f"trunnion_stress_inner_{station.key}", time, inner_mpa)
        self._levels.add_reading(f"trunnion_stress_outer_{station.key}", time, outer_mpa)
        for begin_mpa, end_mpa in feed_residue(state.counter, np.array([inner_mpa]), GATE_MPA).tolist():
            range_mpa = abs(end_mpa - begin_mpa)
            number = min(int(range_mpa / RANGE_BIN_MPA), RANGE_BINS - 1)
            state.cycles[number] = state.cycles.get(number, 0) + 1
            state.largest_range_mpa = max(state.largest_range_mpa, range_mpa)
        limits = self._limits[station.trunnion]
        self._watch.observe(limits, time, abs(inner_mpa), station.title, station.trunnion, station.key)
