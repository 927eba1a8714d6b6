"""Stores the reports of what a drive did, and applies the rules on single events."""

from typing import Any

import msgspec
import numpy as np

from alarms.finding import Reading
from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.description import Mill
from drivetrain.operation import results
from drivetrain.operation.spectrum.welch import CONFIRMED_SPECTRA
from drivetrain.signals.results import Repair, SensorFault
from ingest.pipeline.output import DriveOutput
from storage.packing import to_text
from storage.tables.records import Kind, Record

FAULT_TEXTS = {
    "flat_line": "{channel} has stood still for {value:.0f} s while the mill turns",
    "saturation": "{channel} has been at the end of its range for {value:.0f} s",
    "many_repairs": "{channel} needed {value:.0f} repairs of radio errors in a minute",
}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return to_text(value)
    return value.item()


class Reports:
    def __init__(self, mill: Mill, drive: str, watch: Watch, out: DriveOutput) -> None:
        self._watch, self._out = watch, out
        self.peak_limits = limits_for("peak_torque", mill, drive)
        self._locked = limits_for("locked_charge", mill, drive)
        self._barring = limits_for("barring_torque", mill, drive)
        self._resonance = limits_for("resonance", mill, drive)
        self._sensor = limits_for("sensor_fault", mill, drive)

    def record(self, kind: Kind, time: float, data: object, name: str = "") -> None:
        self._out.records.append(Record(kind, time, name, msgspec.to_builtins(data, enc_hook=_plain)))

    def take(self, result: object) -> None:
        match result:
            case results.TorquePeak():
                what = f"{result.channel.replace('_', ' ')} reached{' at least' * result.at_least}"
                self._watch.trip(self.peak_limits, result.time, abs(result.peak_pct), what)
            case results.LockedCharge():
                self._watch.trip(self._locked, result.time, result.angle_deg, joins_within_s=5.0)
            case results.WaveformPart():
                self._out.waveforms.append(result)
            case results.StartReport():
                self.record("start", result.time, result)
            case results.StopReport():
                self.record("stop", result.time, result)
            case results.BarringReport():
                self.record("barring", result.time, result)
                self._watch.trip(self._barring, result.time, result.peak_pct or 0.0)
            case results.Spectrum():
                self.record("spectrum", result.time, result)
                self._judge_spectrum(result)
            case Repair():
                self.record("repair", result.time, result, result.channel)
            case SensorFault():
                self._judge_sensor(result)

    def _judge_spectrum(self, spectrum: results.Spectrum) -> None:
        if spectrum.pinion_rpm is None:
            return
        lasting = [peak for peak in spectrum.unexplained if peak.spectra >= CONFIRMED_SPECTRA]
        if worst := max(lasting, key=lambda peak: peak.amplitude_pct, default=None):
            self._watch.observe(self._resonance, spectrum.time, worst.amplitude_pct, f"{worst.frequency_hz:.1f} Hz")
        elif not spectrum.unexplained:
            self._watch.observe(self._resonance, spectrum.time, 0.0)

    def _judge_sensor(self, fault: SensorFault) -> None:
        what = FAULT_TEXTS[fault.kind].format(channel=fault.channel, value=fault.value)
        reading = Reading(
            "warning", fault.value, fault.limit, fault.unit, self._sensor.rule.advice.format(what=what), 1.0
        )
        self._watch.declare(self._sensor, fault.time, reading if fault.active else None, fault.channel, fault.kind)
