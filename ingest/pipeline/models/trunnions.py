"""Works out and counts the thermal stress at each station of a trunnion."""

import numpy as np

from drivetrain.description.trunnion import Station
from drivetrain.fatigue.counting.counter import feed_residue
from drivetrain.figures import Figure
from drivetrain.trunnion import conducted_k, surface_stresses_mpa
from ingest.pipeline.models.state import RANGE_BIN_MPA, RANGE_BINS, StationState
from ingest.pipeline.stages.readings import Readings

# Chosen: about a kelvin across a steel wall, so that a thermometer's flicker is no cycle.
GATE_MPA = 2.0


class Trunnions:
    """Turns the temperatures at each station into the stresses of its two surfaces."""

    def __init__(self, stations: list[Station], states: dict[str, StationState]) -> None:
        self._stations, self._states = stations, states

    def stresses(self, readings: Readings) -> list[Figure]:
        """A measured inner temperature goes before one that is worked out from the heat flow."""
        time, recent, figures = readings.time, readings.recent, []
        for station in self._stations:
            outer_c, inner_c = recent.get(station.outer_channel), recent.get(station.inner_channel)
            source = station.heat_flow_channel if inner_c is None else station.inner_channel
            if outer_c is None or not (source in readings.new or station.outer_channel in readings.new):
                continue
            if inner_c is not None:
                figures += self._take(station, time, inner_c, outer_c, from_heat_flow=False)
            elif station.tube.length_mm and source in recent:
                inner_c = outer_c + conducted_k(station.tube, recent[source])
                figures += self._take(station, time, inner_c, outer_c, from_heat_flow=True)
        return figures

    def _take(
        self, station: Station, time: float, inner_c: float, outer_c: float, *, from_heat_flow: bool
    ) -> list[Figure]:
        state = self._states.get(station.key) or self._states.setdefault(station.key, StationState())
        if time < state.time:
            return []
        state.time, state.inner_c, state.outer_c, state.from_heat_flow = time, inner_c, outer_c, from_heat_flow
        inner_mpa, outer_mpa = surface_stresses_mpa(station.tube, inner_c, outer_c)
        for begin_mpa, end_mpa in feed_residue(state.counter, np.array([inner_mpa]), GATE_MPA).tolist():
            range_mpa = abs(end_mpa - begin_mpa)
            number = min(int(range_mpa / RANGE_BIN_MPA), RANGE_BINS - 1)
            state.cycles[number] = state.cycles.get(number, 0) + 1
            state.largest_range_mpa = max(state.largest_range_mpa, range_mpa)
        return [
            Figure(time, name, stress_mpa, station.title, subject=station.trunnion, place=station.key)
            for name, stress_mpa in (("trunnion_stress_inner", inner_mpa), ("trunnion_stress_outer", outer_mpa))
        ]
