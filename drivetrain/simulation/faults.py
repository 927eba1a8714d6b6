"""Named faults. Each is just bad enough to raise its own alarm at the default limits, and no other."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.operation.published import HIGHEST_BARRING_PCT
from drivetrain.operation.spectrum.frequencies import expected_components
from drivetrain.simulation.behaviour import healthy
from drivetrain.simulation.timeline import Barring, Mark, Pause, Rest, Run, Step

_HOUR_S = 3600.0
_REST = Rest(5.0)


@dataclass(frozen=True, slots=True)
class Fault:
    """How to simulate one fault.

    `rule` is the alarm that it raises, if any. `changes` are to the last run's Behaviour; `before` precedes it.
    """

    rule: str | None
    changes: dict[str, Any] = field(default_factory=dict)
    before: tuple[Step, ...] = ()


def _short_run(mill: Mill) -> Run:
    return Run(15.0, healthy(mill.starter))


def _bending_warning_mpa(mill: Mill) -> float:
    """At the gauge: 25/43 of the range that leaves a fatigue reserve factor of 2 at rated torque."""
    shaft = next((drive.pinion_shaft for drive in mill.drives.values() if drive.pinion_shaft), None)
    if shaft is None:
        return 50.0
    torsion = math.sqrt(3) * mill.pinion_torque_knm * shaft.shear_mpa_per_knm / shaft.ultimate_strength_mpa
    return 25 / 43 * 2 * max(0.5 - torsion, 0.05) * shaft.knee_mpa / shaft.notch_factor / shaft.gauge_to_notch


def _alignment_drift(mill: Mill) -> Fault:
    aligned = Run(90.0, healthy(mill.starter))
    changes = {"bending_range_mpa": 1.9 * aligned.behaviour.bending_range_mpa}
    return Fault("alignment_change", changes, (Mark("aligned"), aligned, _REST))


def _uneven_load(mill: Mill) -> Fault:
    if len(mill.drives) < 2:
        raise InputError("the fault uneven_load needs a mill with two drives: add a second table under drives")
    return Fault("load_sharing", {"load_difference_pct": 15.0})


def _heavy_barring(mill: Mill) -> Fault:
    behaviour = replace(healthy(mill.starter), barring_peak_pct=1.12 * HIGHEST_BARRING_PCT[len(mill.drives)])
    deg_per_s = behaviour.barring_speed_pct / 100 * 6 * mill.pinion_speed_rpm / mill.girth_ratio
    return Fault("barring_torque", before=(Barring(round(70 / deg_per_s), behaviour), _REST))


def _resonance(mill: Mill) -> Fault:
    """At the frequency from 10 to 15 Hz that lies furthest from all that is expected."""
    expected_hz = [
        part.per_turn * harmonic * mill.pinion_speed_rpm / 60
        for part in expected_components(mill)
        for harmonic in range(1, part.harmonics + 1)
    ]
    tenths = max(range(100, 151), key=lambda tenths: min(abs(tenths / 10 - hz) for hz in expected_hz))
    return Fault("resonance", {"resonance_hz": tenths / 10, "resonance_amplitude_pct": 4.0})


def _hot_trunnion(mill: Mill) -> Fault:
    """The wall's temperature difference that puts 90 % of the allowable stress on an inner surface."""
    if not mill.trunnions:
        raise InputError("the fault hot_trunnion needs a mill with a trunnion: add a table under trunnions")
    walls_k = []
    for trunnion in mill.trunnions.values():
        ratio = trunnion.outer_radius_mm / trunnion.inner_radius_mm
        free_mpa_per_k = trunnion.expansion_per_k * trunnion.elastic_modulus_gpa * 1000 / (1 - trunnion.poisson_ratio)
        mpa_per_k = free_mpa_per_k * (ratio**2 / (ratio**2 - 1) - 1 / (2 * math.log(ratio)))
        walls_k.append(0.9 * trunnion.allowable_stress_mpa / mpa_per_k)
    return Fault("trunnion_stress", {"trunnion_wall_k": min(walls_k)})


def _dead_gauge(mill: Mill) -> Fault:
    for name in ("pinion_bending", "motor_torque", "pinion_torque"):
        if any(name in drive.channels for drive in mill.drives.values()):
            return Fault("sensor_fault", {"dead_channel": name})
    raise InputError("the fault dead_gauge needs a strain gauge: add a torque or bending channel")


# Their `before` steps are played in this order, so that no barring or run follows the long standstill.
FAULTS: dict[str, Callable[[Mill], Fault]] = {
    "misalignment": lambda mill: Fault("bending_range", {"bending_range_mpa": 1.2 * _bending_warning_mpa(mill)}),
    "hard_start": lambda mill: Fault("peak_torque", {"switch_on_pct": 168.0 if mill.starter == "e-lrs" else 233.0}),
    "frequent_starts": lambda mill: Fault("start_count", before=(_short_run(mill), Pause(3 * _HOUR_S), _REST) * 5),
    "start_burst": lambda mill: Fault("start_burst", before=(_short_run(mill), Rest(30.0)) * 3),
    "hot_pinion_end": lambda _mill: Fault("delta_t", {"delta_t_k": 11.0}),
    "oscillation": lambda _mill: Fault(
        "torque_oscillation", {"pinion_oscillation_pct": 36.0, "motor_oscillation_pct": 42.0}
    ),
    "uneven_load": _uneven_load,
    "locked_charge": lambda _mill: Fault("locked_charge", {"cascade_deg": 110.0, "hump_pct": 145.0}),
    "alignment_drift": _alignment_drift,
    "heavy_barring": _heavy_barring,
    "unbarred_start": lambda mill: Fault("unbarred_start", before=(_short_run(mill), Pause(13 * _HOUR_S), _REST)),
    "resonance": _resonance,
    "worn_mesh": lambda _mill: Fault(None, {"sideband_ratio": 0.5}),
    "hot_trunnion": _hot_trunnion,
    "dead_gauge": _dead_gauge,
}


def scenario(mill: Mill, faults: Iterable[str], run_s: float) -> list[Step]:
    """Rest, what the faults need beforehand, then a start, `run_s` of steady running with every fault, and a stop."""
    names = set(faults)
    if unknown := names - FAULTS.keys():
        raise InputError(f"there is no fault called {min(unknown)!r}: choose from {', '.join(FAULTS)}")
    behaviour = healthy(mill.starter)
    steps: list[Step] = [_REST]
    for fault in (make(mill) for name, make in FAULTS.items() if name in names):
        behaviour = replace(behaviour, **fault.changes)
        steps += fault.before
    return [*steps, Run(run_s, behaviour), _REST]
