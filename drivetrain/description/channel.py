"""The channels that Millward knows, and how the configuration describes one."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from drivetrain.description.table import Positive, Table
from drivetrain.signals.calibration import STEEL_MODULUS_GPA, STEEL_POISSON_RATIO
from drivetrain.signals.units import Kind, Unit, parse_unit


@dataclass(frozen=True)
class Quantity:
    """What a channel measures. `unit` is the one that Millward works in; readings may come in any of `unit_kinds`."""

    name: str
    unit: str
    unit_kinds: tuple[Kind, ...]
    example_units: str


_ELECTRICAL: tuple[Kind, ...] = ("voltage", "bridge_output")
_GAUGED: tuple[Kind, ...] = ("moment", "stress", "strain", *_ELECTRICAL)
TORQUE = Quantity("torque", "kNm", _GAUGED, "kNm, Nm, lbf·ft, MPa of shear, microstrain, V or mV/V")
BENDING = Quantity("bending", "MPa", _GAUGED, "MPa, psi, kNm, microstrain, V or mV/V")
SPEED = Quantity("speed", "rpm", ("speed", "voltage"), "rpm, rad/s, Hz or V")
TEMPERATURE = Quantity("temperature", "degC", ("temperature", "voltage"), "degC, degF, K or V")
POWER = Quantity("power", "kW", ("power", "voltage"), "kW, MW, W or V")


@dataclass(frozen=True)
class ChannelType:
    """The declaration of a channel. Configuration, units, files, trends and pages all follow from it."""

    quantity: Quantity
    title: str


CHANNEL_TYPES = {
    "motor_torque": ChannelType(TORQUE, "Motor torque"),
    "pinion_torque": ChannelType(TORQUE, "Pinion torque"),
    "pinion_bending": ChannelType(BENDING, "Pinion shaft bending"),
    "pinion_speed": ChannelType(SPEED, "Pinion speed"),
    "motor_speed": ChannelType(SPEED, "Motor speed"),
    "pinion_temp_de": ChannelType(TEMPERATURE, "Pinion temperature, drive end"),
    "pinion_temp_mid": ChannelType(TEMPERATURE, "Pinion temperature, middle"),
    "pinion_temp_nde": ChannelType(TEMPERATURE, "Pinion temperature, non-drive end"),
    "motor_power": ChannelType(POWER, "Motor power"),
}
# Each of these follows "<trunnion>_trunnion_" in a channel's name.
_TRUNNION_CHANNEL_TYPES = {
    "temp_inner": ChannelType(TEMPERATURE, "Trunnion temperature, inside"),
    "temp_outer": ChannelType(TEMPERATURE, "Trunnion temperature, outside"),
    "heat_flow": ChannelType(POWER, "Heat flow through the trunnion"),
}
TORQUES = ("pinion_torque", "motor_torque")
SPEEDS = ("pinion_speed", "motor_speed")


def channel_type(name: str) -> ChannelType | None:
    """The declaration of the channel with this name, or None for a name that Millward does not know."""
    return CHANNEL_TYPES.get(name) or _TRUNNION_CHANNEL_TYPES.get(name.partition("_trunnion_")[2])


def quantity_of(name: str) -> str | None:
    """The name of what a channel measures, such as "torque"."""
    declared = channel_type(name)
    return declared.quantity.name if declared else None


Reading = Annotated[float, Field(ge=-1e15, le=1e15)]
SilenceSeconds = Annotated[float, Field(ge=1, le=86_400)]


class Channel(Table):
    """How a channel's readings become values in the working unit: `sign * (reading - offset)`, converted.

    `offset`, `range` and `pulse_threshold` are in `unit`.
    """

    unit: str
    sign: Literal[1, -1] = 1
    offset: Reading = 0.0
    scale: Positive | None = None
    bridge_factor: float | None = Field(None, ge=0.1, le=8)
    elastic_modulus_gpa: float = Field(STEEL_MODULUS_GPA, ge=1, le=1000)
    poisson_ratio: float = Field(STEEL_POISSON_RATIO, ge=0, lt=0.5)
    gauge_diameter_mm: float | None = Field(None, ge=5, le=5000)
    pulses_per_turn: int | None = Field(None, ge=1, le=10_000)
    pulse_threshold: Reading | None = None
    range: Annotated[list[Reading], Field(min_length=2, max_length=2)] | None = None
    track_zero: bool | None = None
    despike: bool = False
    # It is sent as values, and only when it changes. Its source may then be silent for so long.
    on_change: bool = False
    silence_s: SilenceSeconds | None = None

    @property
    def parsed_unit(self) -> Unit:
        unit = parse_unit(self.unit)
        if unit is None:
            raise ValueError(f"unit: {self.unit!r} is not known")
        return unit

    @property
    def tracks_zero(self) -> bool:
        """A reading in engineering units has been zeroed by whoever scaled it."""
        return self.parsed_unit.kind in ("strain", *_ELECTRICAL) if self.track_zero is None else self.track_zero

    def needs_diameter(self, quantity: Quantity) -> bool:
        kind = self.parsed_unit.kind
        return (quantity, kind) in ((TORQUE, "stress"), (TORQUE, "strain"), (BENDING, "moment"))

    def objection(self, quantity: Quantity) -> str | None:
        """Why these keys cannot describe a channel of this quantity, as "key: what was expected"."""
        unit = parse_unit(self.unit)
        if unit is None or unit.kind not in quantity.unit_kinds:
            return f"unit: expected a unit of {quantity.name} such as {quantity.example_units}, not {self.unit!r}"
        if self.range is not None and self.range[0] >= self.range[1]:
            return "range: expected [lowest, highest]"
        for key in ("despike", "track_zero"):
            if getattr(self, key) and quantity not in (TORQUE, BENDING):
                return f"{key}: expected only on a torque or bending channel"
        if self.on_change and (quantity in (TORQUE, BENDING) or self.pulses_per_turn):
            return "on_change: expected only on a channel that comes as values, such as a temperature or a power"
        if self.pulses_per_turn is not None or self.pulse_threshold is not None:
            return self._pulse_objection(quantity, unit)
        if unit.kind in _ELECTRICAL and self.scale is None:
            other = "or pulses_per_turn" if quantity is SPEED else "which `millward calibrate` finds for a bridge"
            return f"scale: expected the {quantity.unit} that one {self.unit} stands for, {other}"
        if unit.kind not in _ELECTRICAL and self.scale is not None:
            return f"scale: expected only with a unit such as V or mV/V, since {self.unit} has its own scale"
        if unit.kind == "strain" and self.bridge_factor is None:
            return (
                "bridge_factor: expected 1 if the logger gives the strain of one gauge; if it reads a full bridge "
                "as one gauge, 4 for torque and 2.6 for bending with two gauges across the shaft"
            )
        if unit.kind != "strain" and self.bridge_factor is not None:
            return "bridge_factor: expected only with a unit of strain"
        return None

    def _pulse_objection(self, quantity: Quantity, unit: Unit) -> str | None:
        if quantity is not SPEED:
            return "pulses_per_turn: expected only on a speed channel"
        if unit.kind != "voltage":
            return "unit: expected V or mV for a pulse train"
        if self.pulses_per_turn is None:
            return "pulses_per_turn: expected the number of reflectors beside pulse_threshold"
        if self.pulse_threshold is None:
            return f"pulse_threshold: expected the level in {self.unit} halfway up a pulse"
        for key in ("scale", "offset", "sign", "range"):
            if key in self.model_fields_set:
                return f"{key}: expected none on a pulse train"
        return None
