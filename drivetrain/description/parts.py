"""The gears, bearings and rated parts of a drive. They are judged from stored loads, so changing them costs nothing."""

from typing import Literal

from pydantic import Field

from drivetrain.description.table import Table

Side = Literal["motor", "pinion"]


class GearCurves(Table):
    """The S-N lines of flank and root, in stress. All defaults are chosen."""

    contact_slope: float = Field(13.2, ge=1, le=20)
    contact_knee_cycles: float = Field(5e7, ge=1e3, le=1e12)
    root_slope: float = Field(6.2, ge=1, le=15)
    root_knee_cycles: float = Field(3e6, ge=1e3, le=1e12)


class Gear(GearCurves):
    """One gear of a helical or spur stage: of the reducer, counted from the motor, or else of the girth gear's mesh."""

    reducer_stage: int | None = Field(None, ge=1, le=6)
    member: Literal["pinion", "wheel"]
    normal_module_mm: float = Field(ge=0.5, le=100)
    face_width_mm: float = Field(ge=5, le=3000)
    helix_angle_deg: float = Field(ge=0, le=45)
    pressure_angle_deg: float = Field(20.0, ge=10, le=35)
    hardness_hb: float = Field(ge=100, le=750)
    form_factor: float = Field(ge=1, le=10)
    contact_load_factor: float = Field(ge=0.5, le=10)
    root_load_factor: float = Field(ge=0.5, le=10)
    # The maker's, in place of those from the hardness.
    allowable_contact_mpa: float | None = Field(None, ge=50, le=5000)
    allowable_root_mpa: float | None = Field(None, ge=10, le=5000)


class Bearing(Table):
    """Its equivalent load is `constant_load_kn`, plus `rated_load_kn` in proportion to the torque."""

    shaft: Side = "pinion"
    kind: Literal["ball", "roller"]
    dynamic_capacity_kn: float = Field(ge=0.1, le=1e6)
    rated_load_kn: float = Field(ge=0, le=1e6)
    constant_load_kn: float = Field(0.0, ge=0, le=1e6)


class Rating(Table):
    """A part that was bought for `service_factor` times the rated torque of its shaft."""

    shaft: Side = "pinion"
    service_factor: float = Field(ge=0.5, le=20)
