"""The thermal stress of a mill's trunnions."""

from dataclasses import asdict

import numpy as np

from drivetrain.description.trunnion import Station
from drivetrain.figures import Sources
from drivetrain.trunnion import surface_stresses_mpa, wall_point
from ingest.pipeline.models.state import RANGE_BIN_MPA, RANGE_BINS, StationState
from service.views.health import ChannelFault, blinding_fault
from service.views.models.shapes import ModelFigure, RangeBin, StationView, TrunnionsView, WallPoint, figure
from service.views.scope import Scope

WALL_POINTS = 11


def _sources(station: Station) -> tuple[Sources, Sources]:
    """The heat flow can stand in for the inner temperature."""
    inner = (station.inner_channel, station.heat_flow_channel) if station.tube.length_mm else (station.inner_channel,)
    return Sources((station.outer_channel,)), Sources(inner, either=True)


def _station_view(station: Station, drive: str, state: StationState, blind: ChannelFault | None) -> StationView:
    tube, residue = station.tube, state.counter.residue
    inner_mpa, outer_mpa = surface_stresses_mpa(tube, state.inner_c, state.outer_c)
    radii_mm = np.linspace(tube.inner_radius_mm, tube.outer_radius_mm, WALL_POINTS).tolist()
    return StationView(
        trunnion=station.trunnion,
        station=station.name,
        drive=drive,
        time=state.time,
        blind=blind,
        from_heat_flow=state.from_heat_flow,
        inner_stress_mpa=inner_mpa,
        outer_stress_mpa=outer_mpa,
        allowable_stress_mpa=tube.allowable_stress_mpa,
        wall=[WallPoint(**asdict(wall_point(tube, state.inner_c, state.outer_c, radius))) for radius in radii_mm],
        closed_cycles=state.counter.closed_cycles,
        histogram=[
            RangeBin(
                from_mpa=number * RANGE_BIN_MPA,
                to_mpa=(number + 1) * RANGE_BIN_MPA if number + 1 < RANGE_BINS else None,
                cycles=cycles,
            )
            for number, cycles in sorted(state.cycles.items())
        ],
        residue_mpa=residue.tolist(),
        largest_range_mpa=float(abs(np.diff(residue)).max(initial=state.largest_range_mpa)),
    )


def _figures(title: str, view: StationView) -> list[ModelFigure]:
    inside = f"at {view.wall[0].temperature_c:.0f} °C{' (from the heat flow)' * view.from_heat_flow}"
    allowed = f"allowable ±{view.allowable_stress_mpa:g} MPa, compression is negative"
    return [
        figure(f"{title}: stress inside", view.inner_stress_mpa, "MPa", f"{inside}; {allowed}", blind=view.blind),
        figure(
            f"{title}: stress outside",
            view.outer_stress_mpa,
            "MPa",
            f"at {view.wall[-1].temperature_c:.0f} °C",
            blind=view.blind,
        ),
        figure(
            f"{title}: largest range",
            view.largest_range_mpa,
            "MPa",
            _cycles_in_words(view.closed_cycles),
            at_least=view.blind is not None,
        ),
    ]


def _cycles_in_words(count: int) -> str:
    return f"over {count:,} whole cycle{'s' * (count > 1)} of warming and cooling" if count else "so far"


def trunnions_view(scope: Scope, mill: str) -> TrunnionsView:
    description, stations, figures = scope.mill(mill), [], []
    drives = {station.key: drive for drive in description.drives for station in description.stations_on(drive)}
    for name, tube in description.trunnions.items():
        own = tube.stations_of(name)
        for station in [each for each in own if each.key in drives] or own[:1]:
            title, drive = station.title[0].upper() + station.title[1:], drives.get(station.key)
            blind = blinding_fault(scope.summary(mill, drive).faults, *_sources(station)) if drive else None
            if drive and (state := scope.summary(mill, drive).trunnion_stations.get(station.key)):
                stations.append(_station_view(station, drive, state, blind))
                figures += _figures(title, stations[-1])
            else:
                needs = f"{station.outer_channel}, and {station.inner_channel} or {station.heat_flow_channel}"
                figures.append(
                    figure(
                        f"{title}: stress", None, "MPa", "no readings yet" if drive else f"needs {needs}", blind=blind
                    )
                )
    time = min((each.time for each in stations), default=None)
    return TrunnionsView(title="Trunnions", time=time, figures=figures, stations=stations)
