"""The stresses of a helical or spur stage of steel, after Mamyrbekov. Torque is that of the wheel."""

import math
from dataclasses import dataclass

CONTACT_SAFETY, ROOT_SAFETY = 1.2, 1.75


def zone_factor(helix_deg: float, pressure_deg: float) -> float:
    """The zone factor ZH."""
    return math.sqrt(2 * math.cos(math.radians(helix_deg)) / math.sin(math.radians(2 * pressure_deg)))


def contact_ratio(pinion_teeth: int, wheel_teeth: int, helix_deg: float) -> float:
    """The transverse contact ratio εα."""
    return (1.88 - 3.2 * (1 / pinion_teeth + 1 / wheel_teeth)) * math.cos(math.radians(helix_deg))


def allowable_contact_mpa(hardness_hb: float) -> float:
    return (2 * hardness_hb + 70) / CONTACT_SAFETY


def allowable_root_mpa(hardness_hb: float) -> float:
    return 1.8 * hardness_hb * 1.1 * 1.035 / ROOT_SAFETY


def centre_distance_needed_mm(
    torque_nm: float, ratio: float, face_load_factor: float, allowable_mpa: float, width_ratio: float
) -> float:
    """The least centre distance at which the contact stress is allowable.

    `face_load_factor` is KHβ, and `width_ratio` is ψ, the face width over the centre distance.
    """
    return 430 * (ratio + 1) * math.cbrt(torque_nm * face_load_factor / (allowable_mpa**2 * width_ratio * ratio**2))


def motor_power_needed_kw(mill_power_kw: float, efficiencies: list[float]) -> float:
    """The motor power for a mill's, with one efficiency for each mesh, coupling and pair of bearings on the way."""
    return mill_power_kw / math.prod(efficiencies)


@dataclass(frozen=True)
class Stage:
    """The geometry of one pair of gears, from which its tooth stresses follow."""

    ratio: float
    pinion_teeth: int
    wheel_teeth: int
    centre_distance_mm: float
    wheel_diameter_mm: float
    face_width_mm: float
    normal_module_mm: float
    helix_deg: float
    pressure_deg: float

    def contact_mpa(self, torque_nm: float, load_factor: float) -> float:
        """The contact stress σH, which goes with √T."""
        # A ratio under 1 is no working mesh, and cannot put more than the whole load on a tooth.
        overlap = max(contact_ratio(self.pinion_teeth, self.wheel_teeth, self.helix_deg), 1.0)
        load = torque_nm * (self.ratio + 1) ** 3 * load_factor / (self.face_width_mm * self.ratio**2)
        zone = zone_factor(self.helix_deg, self.pressure_deg)
        return 6160 * zone / self.centre_distance_mm * math.sqrt(load / overlap)

    def root_mpa(self, torque_nm: float, load_factor: float, form_factor: float) -> float:
        """The root bending stress σF, which goes with T."""
        force_n = 2000 * torque_nm / self.wheel_diameter_mm
        helix_factor = 1 - self.helix_deg / 140
        return form_factor * helix_factor * force_n * load_factor / (self.face_width_mm * self.normal_module_mm)
