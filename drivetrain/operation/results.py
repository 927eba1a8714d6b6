"""What following a drive reports. Torques are in % of rated, unscaled; times are seconds since 1970."""

from dataclasses import dataclass, field
from typing import Literal

from drivetrain.arrays import Singles
from drivetrain.description.parts import Side
from drivetrain.figures import Figure

State = Literal["unknown", "stopped", "starting", "steady", "stopping", "barring"]
EventType = Literal[
    "switch_on", "short_circuit", "switch_off", "trip", "barring_on", "barring_off", "pinion_adjusted", "aligned"
]
# Why the state changed. docs/operation.md explains each.
Reason = Literal[
    # To starting.
    "speed_rose",
    "sudden_load",
    "sustained_load",
    # To steady.
    "speed_settled",
    "torque_settled",
    "short_circuit_passed",
    "bending_swings",
    "torque_recovered",
    "found_running",
    # To stopping.
    "torque_dropped",
    "speed_dropped",
    # To stopped.
    "came_to_rest",
    "found_at_rest",
    # To barring.
    "mill_creeps",
    "slow_load",
    "pinion_load_only",
    # To unknown.
    "samples_lost",
    "signals_lost",
    "sensor_fault",
    # To more than one state.
    "starter_event",
    "timed_out",
    "samples_resumed",
    "motor_power",
]


@dataclass(frozen=True, slots=True)
class StateChange:
    """The drive's state changed at `time`, for this `reason`.

    The change became clear `offset` samples into the block. That is None if it did not come from a block.
    """

    time: float
    state: State
    offset: int | None
    reason: Reason


@dataclass(frozen=True, slots=True)
class MayCoast:
    """From `time` on, a drive that is taken to run may be coasting, or no longer. `offset` is as in StateChange."""

    time: float
    begins: bool
    offset: int | None


@dataclass(frozen=True, slots=True)
class TorquePeak:
    """The highest sample so far of an excursion past the torque limit, outside barring, which began at `time`."""

    time: float
    channel: str
    peak_pct: float
    at_least: bool
    # It may be a radio error.
    is_doubtful: bool = False


@dataclass(frozen=True, slots=True)
class StartSeen:
    """The signals or the speed values show a start. `unbarred_h` is the known time at rest since it last turned."""

    time: float
    unbarred_h: float | None


@dataclass(frozen=True, slots=True)
class LockedCharge:
    """The torque still follows a rigid charge at this mill angle."""

    time: float
    angle_deg: float


@dataclass(frozen=True, slots=True)
class WaveformPart:
    """Full-rate rows of LOAD_CHANNELS from `start` on, for the capture of the `cause` at `time`."""

    time: float
    cause: Literal["start", "stop", "peak_torque", "alarm"]
    start: float
    rate_hz: float
    loads: Singles


Charge = Literal["cascaded", "locked", "unknown"]
Outcome = Literal["in_progress", "completed", "failed", "unknown"]


@dataclass(frozen=True, slots=True)
class Shock:
    """A torque peak `after_s` after the start's time. `at_least` is for one that was clipped or partly missed."""

    after_s: float
    peak_pct: float
    rise_ms: float | None
    rise_20_80_ms: float | None
    at_least: bool


@dataclass(frozen=True, slots=True)
class Hump:
    """The top of the torque that lifts the charge."""

    after_s: float
    peak_pct: float
    mill_angle_deg: float | None


@dataclass(frozen=True, slots=True)
class PassedResonance:
    """The largest swing of the torque in a run-up, and the speed at which it came."""

    after_s: float
    range_pct: float
    speed_pct: float | None


@dataclass(frozen=True, slots=True)
class ShaftStart:
    """The torques of a start on one shaft."""

    switch_on: Shock | None
    short_circuits: tuple[Shock, ...]
    hump: Hump | None
    steady_mean_pct: float | None


@dataclass(frozen=True, slots=True)
class StartReport:
    """The figures of one start. A later report with the same `time` replaces this one.

    Figures at the top level are those of the pinion shaft where it is measured. `standstill_h` is the time since the
    last run, and `unbarred_h` since the last run or barring; with `standstill_at_least`, no stop was seen, and both
    count only the rest that was. `torque_exchange_pct` is how far this drive's torque dipped as the other took over.
    `charge` is `unknown` where the signals cannot tell whether it cascaded in time.
    """

    time: float
    outcome: Outcome = "in_progress"
    direction: Literal["forward", "reverse"] | None = None
    switch_on_peak_pct: float | None = None
    switch_on_rise_ms: float | None = None
    short_circuit_peak_pct: float | None = None
    short_circuit_rise_ms: float | None = None
    at_least: bool = False
    steady_mean_pct: float | None = None
    run_up_s: float | None = None
    resonance: PassedResonance | None = None
    torque_exchange_pct: float | None = None
    rolled_back: bool = False
    charge: Charge = "unknown"
    quick_restart: bool = False
    standstill_h: float | None = None
    unbarred_h: float | None = None
    standstill_at_least: bool = False
    shafts: dict[Side, ShaftStart] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class StopReport:
    """The figures of one stop. A later report with the same `time` replaces this one.

    Only the starter's events tell a trip from a normal stop.
    `run_down_s` lasts until the speed first reaches zero, and `rocking_s` from then until the mill is at rest.
    `end` is None if the mill was not seen to come to rest.
    """

    time: float
    end: float | None
    kind: Literal["normal", "trip", "unknown"]
    run_down_s: float | None
    rocking_s: float | None
    rocking_peak_pct: float | None
    torque_reversals: int | None


@dataclass(frozen=True, slots=True)
class BarringReport:
    """The figures of one barring. A later report with the same `time` replaces it. `end` is None while it goes on."""

    time: float
    end: float | None
    peak_pct: float | None
    mean_pct: float | None
    bending_range_mpa: float | None
    mill_angle_deg: float | None


@dataclass(frozen=True, slots=True)
class NamedPeak:
    """A peak of the spectrum that a component explains. For an aliased one, `frequency_hz` is where it shows."""

    name: str
    harmonic: int
    frequency_hz: float
    amplitude_pct: float
    aliased: bool


@dataclass(frozen=True, slots=True)
class UnexplainedPeak:
    """A peak that no component explains. It has been in `spectra` spectra in a row, this one included."""

    frequency_hz: float
    amplitude_pct: float
    spectra: int


@dataclass(frozen=True, slots=True)
class Sidebands:
    """The highest sideband of a mesh. `ratio_pct` compares it with the mesh itself."""

    mesh: str
    spacing_hz: float
    amplitude_pct: float
    ratio_pct: float


@dataclass(frozen=True, slots=True)
class Spectrum:
    """The spectrum of the steady torque that ends at `time`. Element n of `amplitudes_pct` is at n × `resolution_hz`.

    `pinion_rpm` is None where the speed is not known; no peak is then named, or called unexplained.
    """

    time: float
    channel: str
    pinion_rpm: float | None
    resolution_hz: float
    amplitudes_pct: Singles
    peaks: tuple[NamedPeak, ...]
    unexplained: tuple[UnexplainedPeak, ...]
    sidebands: tuple[Sidebands, ...]


Result = (
    StateChange
    | MayCoast
    | Figure
    | TorquePeak
    | StartSeen
    | LockedCharge
    | WaveformPart
    | StartReport
    | StopReport
    | BarringReport
    | Spectrum
)
