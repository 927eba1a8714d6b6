"""Gear damage. A tooth goes from no load to full load at every mesh, so it is counted from turns, not by rainflow."""

import math
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.components import helical
from drivetrain.components.load_table import LoadTable
from drivetrain.description import Mill
from drivetrain.description.parts import Gear, GearCurves

# The powers of torque that contact stress and root stress go with.
CONTACT_POWER, ROOT_POWER = 0.5, 1.0


@dataclass(frozen=True)
class ToothFatigue:
    """The stress and S-N curve of the flank or the root of one gear.

    `meshes_a_turn` are those of one tooth in a turn of the mill's pinion.
    """

    rated_knm: float
    rated_mpa: float
    power: float
    allowable_mpa: float
    knee_mpa: float
    knee_cycles: float
    slope: float
    meshes_a_turn: float

    def stress_mpa(self, torque_pct: float) -> float:
        return self.rated_mpa * math.pow(abs(torque_pct) / 100, self.power)

    def damage(self, table: LoadTable) -> float:
        """Miner's sum, with Haibach's slope under the knee. One mesh does at most damage 1."""
        ratio = self.rated_mpa * (table.torques_knm / self.rated_knm) ** self.power / self.knee_mpa
        each = np.minimum(ratio, 1e12) ** np.where(ratio < 1, 2 * self.slope - 1, self.slope) / self.knee_cycles
        return float(np.minimum(each, 1) @ (table.turns * self.meshes_a_turn + table.shocks))


def tooth_fatigue(mill: Mill, gear: Gear) -> tuple[ToothFatigue, ToothFatigue]:
    """The fatigue models of a gear's flank and of its root. Losses in the meshes are left out."""
    girth_mesh = [[mill.pinion_teeth, mill.girth_teeth]] if mill.pinion_teeth and mill.girth_teeth else []
    meshes = [*mill.reducer_teeth, *girth_mesh]
    at = (gear.reducer_stage or len(meshes)) - 1
    driver, driven = meshes[at]
    small, large = sorted(meshes[at])
    driver_turns = mill.reducer_ratio * math.prod(a / b for a, b in meshes[:at])
    wheel_turns = driver_turns * driver / large
    turns = wheel_turns * (1 if gear.member == "wheel" else large / small)
    if gear.reducer_stage is None and gear.member == "wheel":
        # Each drive's pinion meets every tooth of the girth gear.
        turns *= len(mill.drives)

    module_mm = gear.normal_module_mm / math.cos(math.radians(gear.helix_angle_deg))
    stage = helical.Stage(
        large / small, small, large, module_mm * (small + large) / 2, module_mm * large,
        gear.face_width_mm, gear.normal_module_mm, gear.helix_angle_deg, gear.pressure_angle_deg,
    )  # fmt: skip
    rated_knm = mill.pinion_torque_knm
    wheel_nm = 1000 * rated_knm / wheel_turns
    contact_mpa = gear.allowable_contact_mpa or helical.allowable_contact_mpa(gear.hardness_hb)
    root_mpa = gear.allowable_root_mpa or helical.allowable_root_mpa(gear.hardness_hb)
    flank = ToothFatigue(
        rated_knm, stage.contact_mpa(wheel_nm, gear.contact_load_factor), CONTACT_POWER,
        contact_mpa, contact_mpa * helical.CONTACT_SAFETY, gear.contact_knee_cycles, gear.contact_slope, turns,
    )  # fmt: skip
    root = ToothFatigue(
        rated_knm, stage.root_mpa(wheel_nm, gear.root_load_factor, gear.form_factor), ROOT_POWER,
        root_mpa, root_mpa * helical.ROOT_SAFETY, gear.root_knee_cycles, gear.root_slope, turns,
    )  # fmt: skip
    return flank, root


def pinion_curves(mill: Mill, drive: str) -> GearCurves:
    """The S-N curves of the mill's pinion if it is described, and else the defaults."""
    own = (gear for gear in mill.drives[drive].gears.values() if (gear.reducer_stage, gear.member) == (None, "pinion"))
    return next(own, None) or GearCurves()


def relative_damage(table: LoadTable, rated_knm: float, curves: GearCurves) -> Floats:
    """For flank and root of the mill's pinion, the turns at rated torque that do the same damage.

    Each is taken on one straight S-N line, so no data of the gear is needed.
    """
    exponents = np.array([[curves.contact_slope * CONTACT_POWER], [curves.root_slope * ROOT_POWER]])
    turns: Floats = np.minimum(table.torques_knm / rated_knm, 1e6) ** exponents @ (table.turns + table.shocks)
    return turns
