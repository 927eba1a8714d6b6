"""The shapes of the optional models."""

from pydantic import BaseModel, Field

from service.views.health import ChannelFault
from service.views.shapes import Time


class ModelFigure(BaseModel):
    """Ready to show. Where `value` is null, `note` says why."""

    label: str
    value: float | None
    unit: str
    note: str | None = None
    blind: ChannelFault | None = Field(None, description="The fault for which `value` is null.")
    at_least: bool = Field(False, description="It rests on a clipped signal, or misses what a failed sensor hides.")


def figure(
    label: str,
    value: float | None,
    unit: str,
    note: str | None = None,
    *,
    blind: ChannelFault | None = None,
    at_least: bool = False,
) -> ModelFigure:
    if blind:
        return ModelFigure(label=label, value=None, unit=unit, note=blind.words, blind=blind)
    rounded = None if value is None else float(f"{value:z.4g}")
    return ModelFigure(label=label, value=rounded, unit=unit, note=note, at_least=at_least and value is not None)


class Shown(BaseModel):
    title: str
    time: Time | None = Field(description="Of the oldest data that the measured figures rest on.")
    figures: list[ModelFigure]


class WallPoint(BaseModel):
    """Tension is positive. Strains include the free expansion from 20 °C."""

    radius_mm: float
    temperature_c: float
    radial_mpa: float
    hoop_mpa: float
    axial_mpa: float
    radial_microstrain: float
    hoop_microstrain: float
    axial_microstrain: float


class RangeBin(BaseModel):
    from_mpa: float
    to_mpa: float | None = Field(description="Null for the bin that takes all larger ranges.")
    cycles: int


class StationView(BaseModel):
    """Cycles are those of the inner surface, whose stress is the larger."""

    trunnion: str
    station: str | None
    drive: str
    time: Time
    blind: ChannelFault | None = Field(description="While set, the stresses and the wall are from `time`, not now.")
    from_heat_flow: bool
    inner_stress_mpa: float
    outer_stress_mpa: float
    allowable_stress_mpa: float
    wall: list[WallPoint] = Field(description="From the inner surface to the outer.")
    closed_cycles: int
    histogram: list[RangeBin]
    residue_mpa: list[float]
    largest_range_mpa: float = Field(description="Open cycles included.")


class TrunnionsView(Shown):
    stations: list[StationView] = Field(description="Those that have had readings.")


class ChargeView(Shown):
    """Measured figures are means over the latest minute of steady running."""

    critical_speed_rpm: float
    speed_rpm: float | None = None
    speed_of_critical_pct: float | None = None
    shaft_power_kw: float | None = Field(None, description="Of all drives together.")
    predicted_power_kw: float | None = Field(None, description="At the configured fill and the measured speed.")
    energy_kwh: float | None = None
    fill_pct: float | None = None
    other_fill_pct: float | None = Field(None, description="The other fill that draws the same power.")
    fill_range_pct: tuple[float, float] | None = Field(None, description="For 5 % more or less net power.")
    fill_ambiguous: bool = False


class CamLoad(BaseModel):
    """The highest within a turn: at the latest steady torque, and at the peak of the last 24 hours that have data."""

    force_kn: float | None
    stress_mpa: float | None
    peak_force_kn: float | None
    peak_stress_mpa: float | None


class CamView(Shown):
    ratio: int
    passing_hz: float = Field(description="At rated speed.")
    pressure_angle_deg: float = Field(description="The highest under load.")
    convex: bool
    drives: dict[str, CamLoad]


class RingBallView(Shown):
    """Slip and peak are those of the latest start in which the motor was seen to run up."""

    clutch_slip_s: float | None
    start_peak_knm: float | None
    start_peak_pct: float | None
    shaft_damage: float | None


class Models(BaseModel):
    """A model that the mill does not use is null."""

    trunnions: TrunnionsView | None
    charge: ChargeView | None
    cam: CamView | None
    ring_ball: RingBallView | None

    @property
    def used(self) -> list[Shown]:
        return [each for each in (self.trunnions, self.charge, self.cam, self.ring_ball) if each]
