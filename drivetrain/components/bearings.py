"""The basic rating life of a rolling bearing."""

import numpy as np

from drivetrain.components.load_table import LoadTable
from drivetrain.description import Mill
from drivetrain.description.parts import Bearing

EXPONENTS = {"ball": 3.0, "roller": 10 / 3}
# Stands for "no load at all", so that no result is infinite.
LONGEST_H = 1e15


def equivalent_load_kn(mill: Mill, bearing: Bearing, table: LoadTable) -> float:
    """The equivalent dynamic load P: the p-th power mean of the load over the turns."""
    exponent = EXPONENTS[bearing.kind]
    loads_kn = bearing.constant_load_kn + bearing.rated_load_kn * table.torques_knm / mill.pinion_torque_knm
    return float(np.average(loads_kn**exponent, weights=table.turns) ** (1 / exponent))


def mean_rpm(mill: Mill, bearing: Bearing, table: LoadTable) -> float:
    return table.mean_rpm * (mill.reducer_ratio if bearing.shaft == "motor" else 1.0)


def l10_hours(bearing: Bearing, load_kn: float, rpm: float) -> float:
    """The L10 life, (C/P)^p × 10⁶ / (60 n): the running hours that nine bearings in ten reach."""
    used_an_hour: float = (load_kn / bearing.dynamic_capacity_kn) ** EXPONENTS[bearing.kind] * 60 * rpm / 1e6
    return 1 / max(used_an_hour, 1 / LONGEST_H)
