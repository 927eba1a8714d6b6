"""Works out a gauge's scale and offset from a recording of a shunt calibration, as lines for the configuration."""

import json
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Drive
from drivetrain.description.channel import BENDING, TORQUE, quantity_of
from drivetrain.errors import InputError
from drivetrain.signals import calibration
from drivetrain.signals.shunt_step import ShuntStep, find_shunt_step, summarise, window_samples
from ingest.recordings.recording import Recording
from ingest.recordings.timing import Stretch

# Only this much of a recording is searched.
MOST_WINDOWS = 36_000


@dataclass(frozen=True)
class Bridge:
    """The strain gauge bridge and its shunt resistor.

    In order: --gauge-factor, --gauge-ohm, --shunt-ohm and --bridge-factor, which is a full bridge's if None.
    """

    gauge_factor: float
    gauge_ohm: float
    shunt_ohm: float
    bridge_factor: float | None = None

    def __post_init__(self) -> None:
        for flag, value, lowest, highest in (
            ("--gauge-factor", self.gauge_factor, 0.5, 200),
            ("--gauge-ohm", self.gauge_ohm, 10, 10_000),
            ("--shunt-ohm", self.shunt_ohm, 1_000, 100_000_000),
            ("--bridge-factor", 1 if self.bridge_factor is None else self.bridge_factor, 0.1, 8),
        ):
            if not lowest <= value <= highest:
                raise InputError(f"{flag}: expected {lowest:,} to {highest:,}, not {value:g}")


def calibrate(recording: Recording, drive: Drive, bridge: Bridge, stretches: Iterable[Stretch] | None = None) -> str:
    """TOML for the drive's `channels` table, for each gauge in the recording that is configured in V or mV/V.

    The scale and offset that are configured play no part, so any scale will do until this is run. `stretches`
    are the recording's own, for a caller that follows the progress.
    """
    names = [
        name
        for name in recording.channels
        if quantity_of(name) in ("torque", "bending")
        and drive.channels[name].parsed_unit.kind in ("voltage", "bridge_output")
    ]
    if not names:
        raise InputError(
            f"{recording.path}: none of its channels is a gauge in V or mV/V; "
            'configure one first, as in pinion_torque = { unit = "V", scale = 1 }'
        )
    samples = window_samples(recording.rate_hz)
    lines, refusals = [], []
    for name, summary in _summaries(stretches or recording.stretches(), names, samples).items():
        try:
            lines += _lines(name, find_shunt_step(summary, samples / recording.rate_hz), drive, bridge)
        except InputError as error:
            refusals.append(f"{name}: {error}")
    if not lines:
        raise InputError(f"{recording.path}: {refusals[0]}")
    return "\n".join([*lines, *(f"# {refusal}" for refusal in refusals)]) + "\n"


def _summaries(stretches: Iterable[Stretch], names: list[str], samples: int) -> dict[str, Floats]:
    parts: dict[str, list[Floats]] = {name: [] for name in names}
    left = {name: np.empty(0) for name in names}
    count = 0
    for stretch in stretches:
        for name in names:
            readings = np.concatenate((left[name], stretch.channels[name]))
            parts[name].append(summarise(readings, samples))
            left[name] = readings[len(readings) // samples * samples :]
        count += parts[names[0]][-1].shape[1]
        if count >= MOST_WINDOWS:
            break
    return {name: np.concatenate(parts[name], axis=1) for name in names}


def _lines(name: str, found: ShuntStep, drive: Drive, bridge: Bridge) -> list[str]:
    channel = drive.channels[name]
    strain = calibration.shunt_strain(bridge.gauge_factor, bridge.gauge_ohm, bridge.shunt_ohm)
    if quantity_of(name) == "bending":
        factor = bridge.bridge_factor or calibration.full_bending_bridge(channel.poisson_ratio)
        load = stress_mpa = calibration.bending_stress_mpa(strain, channel.elastic_modulus_gpa, factor)
    else:
        diameter_mm = drive.gauge_diameter_mm(name)
        if diameter_mm is None:
            raise InputError("the shaft's diameter is not known; add gauge_diameter_mm to the channel")
        factor = bridge.bridge_factor or calibration.FULL_TORQUE_BRIDGE
        stress_mpa = calibration.shear_stress_mpa(strain, channel.elastic_modulus_gpa, channel.poisson_ratio, factor)
        load = calibration.torque_knm(stress_mpa, diameter_mm)
    size, unit = abs(found.step), channel.unit
    keys = channel.model_dump(exclude_unset=True, exclude_none=True)
    keys |= {"scale": float(f"{load / size:.6g}"), "offset": float(f"{found.zero:.6g}")}
    table = ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    return [
        f"# Shunt step of {found.step:.4g} {unit} at {found.at_s:.1f} s, noise {found.noise:.2g} {unit}. It imitates "
        f"{strain * 1e6:.2f} µm/m: with bridge factor {factor:g}, {stress_mpa / size:.4g} MPa per {unit}.",
        f"# scale is in {(TORQUE if quantity_of(name) == 'torque' else BENDING).unit} per {unit}.",
        f"{name} = {{ {table} }}",
    ]
