"""A measured channel, and the unit that it arrives in."""

from typing import Annotated, Literal

from pydantic import Field

from drivetrain.description.table import Positive, Table
from drivetrain.signals.calibration import STEEL_MODULUS_GPA, STEEL_POISSON_RATIO
from drivetrain.signals.units import Kind, Unit, parse_unit

QUANTITIES = {
    "motor_torque": "torque",
    "pinion_torque": "torque",
    "pinion_bending": "bending",
    "pinion_speed": "speed",
    "motor_speed": "speed",
    "pinion_temp_de": "temperature",
    "pinion_temp_mid": "temperature",
    "pinion_temp_nde": "temperature",
}
TRUNNION_QUANTITIES = {"temp_inner": "temperature", "temp_outer": "temperature", "heat_flow": "power"}
WORKING_UNITS = {"torque": "kNm", "bending": "MPa", "speed": "rpm", "temperature": "degC", "power": "kW"}


def quantity_of(channel: str) -> str | None:
    """What a channel of this name measures, or None for a name that Millward does not know."""
    return QUANTITIES.get(channel) or TRUNNION_QUANTITIES.get(channel.partition("_trunnion_")[2])


Reading = Annotated[float, Field(ge=-1e15, le=1e15)]

_ELECTRICAL: tuple[Kind, ...] = ("voltage", "bridge_output")
_GAUGED: tuple[Kind, ...] = ("moment", "stress", "strain", *_ELECTRICAL)
_ACCEPTED: dict[str, tuple[tuple[Kind, ...], str]] = {
    "torque": (_GAUGED, "kNm, Nm, lbf·ft, MPa of shear, microstrain, V or mV/V"),
    "bending": (_GAUGED, "MPa, psi, kNm, microstrain, V or mV/V"),
    "speed": (("speed", "voltage"), "rpm, rad/s, Hz or V"),
    "temperature": (("temperature", "voltage"), "degC, degF, K or V"),
    "power": (("power", "voltage"), "kW, W or V"),
}


class Channel(Table):
    """The value is `sign * (reading - offset)`, converted. `offset`, `range` and `pulse_threshold` are in `unit`."""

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

    def needs_diameter(self, quantity: str) -> bool:
        kind = self.parsed_unit.kind
        return (quantity, kind) in (("torque", "stress"), ("torque", "strain"), ("bending", "moment"))

    def objection(self, quantity: str) -> str | None:
        """Why these keys cannot describe a channel of this quantity, as "key: what was expected"."""
        kinds, examples = _ACCEPTED[quantity]
        unit = parse_unit(self.unit)
        if unit is None or unit.kind not in kinds:
            return f"unit: expected a unit of {quantity} such as {examples}, not {self.unit!r}"
        if self.range is not None and self.range[0] >= self.range[1]:
            return "range: expected [lowest, highest]"
        for key in ("despike", "track_zero"):
            if getattr(self, key) and quantity not in ("torque", "bending"):
                return f"{key}: expected only on a torque or bending channel"
        if self.pulses_per_turn is not None or self.pulse_threshold is not None:
            return self._pulse_objection(quantity, unit)
        if unit.kind in _ELECTRICAL and self.scale is None:
            other = "or pulses_per_turn" if quantity == "speed" else "which `millward calibrate` finds for a bridge"
            return f"scale: expected the {WORKING_UNITS[quantity]} that one {self.unit} stands for, {other}"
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

    def _pulse_objection(self, quantity: str, unit: Unit) -> str | None:
        if quantity != "speed":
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
