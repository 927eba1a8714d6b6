"""The true figures of a simulated start, read off its noise-free curve at 50 kHz."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivetrain.description import Mill
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.curves import time_to_peak_s
from drivetrain.simulation.start import StartCurves


@dataclass(frozen=True, slots=True)
class TrueShock:
    """It begins `after_s` after switch-on."""

    after_s: float
    peak_pct: float
    rise_ms: float
    rise_20_80_ms: float


@dataclass(frozen=True, slots=True)
class TrueStart:
    switch_on: TrueShock
    short_circuits: tuple[TrueShock, ...]


def true_start(mill: Mill, behaviour: Behaviour, drive: str, shaft: Literal["motor", "pinion"] = "pinion") -> TrueStart:
    start, side = StartCurves(mill, behaviour), list(mill.drives).index(drive)

    def read(begin_s: float, rise_ms: float) -> TrueShock:
        seconds = np.arange(begin_s, begin_s + time_to_peak_s(rise_ms) + 0.02, 2e-5)
        torque_pct = start.torque_pct(seconds, side)[shaft == "pinion"]
        share = (torque_pct - torque_pct[0]) / (torque_pct.max() - torque_pct[0])
        ms = {level: 1000 * float(seconds[np.argmax(share >= level / 100)]) for level in (10, 20, 80, 90)}
        return TrueShock(begin_s, float(torque_pct.max()), ms[90] - ms[10], ms[80] - ms[20])

    cuts = tuple(read(cut_s, behaviour.short_circuit_rise_ms) for cut_s in start.short_circuits_s(side))
    return TrueStart(read(0.0, behaviour.switch_on_rise_ms), cuts)
