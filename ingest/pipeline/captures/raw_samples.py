"""The stage that keeps the raw samples of each repair that hides a value over a limit."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from alarms.rules import limits_for
from drivetrain.description import Mill
from drivetrain.signals.despiking.despiker import Repair

# JSON has no infinity.
_LARGEST = 1e30


@dataclass(frozen=True, slots=True)
class RawSamples:
    """The repair at `time`: one channel from `first_time` on, as it came and as it was counted. Null is no sample."""

    time: float
    channel: str
    rate_hz: float
    first_time: float
    raw: list[float | None]
    repaired: list[float | None]


class RawSampleKeeper:
    """A torque's limit is that of `peak_torque`, and the bending's is half of that of `bending_range`."""

    def __init__(self, mill: Mill, drive: str) -> None:
        shaft, share = mill.drives[drive].pinion_shaft, limits_for("peak_torque", mill, drive).first_limit / 100
        bending_mpa = limits_for("bending_range", mill, drive).first_limit / 2 / (shaft.gauge_to_notch if shaft else 1)
        self._limits = {
            "motor_torque": share * mill.motor_torque_knm,
            "pinion_torque": share * mill.pinion_torque_knm,
            "pinion_bending": bending_mpa,
        }

    def keep(self, notes: Iterable[object]) -> list[RawSamples]:
        return [
            RawSamples(each.time, each.channel, each.rate_hz, each.raw_time, _plain(each.raw), _plain(each.repaired))
            for each in notes
            if isinstance(each, Repair) and each.channel in self._limits and self._hides(each)
        ]

    def _hides(self, repair: Repair) -> bool:
        raw = np.array(repair.raw)
        return bool(((np.abs(raw) > self._limits[repair.channel]) & (raw != np.array(repair.repaired))).any())


def _plain(values: tuple[float, ...]) -> list[float | None]:
    return [None if np.isnan(each) else float(f"{each:.5g}") for each in np.clip(values, -_LARGEST, _LARGEST)]
