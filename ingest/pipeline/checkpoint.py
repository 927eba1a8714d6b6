"""A mill's checkpoint: the state of every stage, as one tree, and the conversion of older formats."""

from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from alarms.engine import Conditions
from drivetrain import checkpoint
from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS
from drivetrain.errors import InputError
from drivetrain.fatigue.counting.doubtful import DoubtfulState
from drivetrain.fatigue.counting.shaft_counter import CountingState
from drivetrain.health.monitor import HealthState
from drivetrain.operation.spectrum.welch import SpectrumAnalyser
from drivetrain.operation.tracker import OperationState
from drivetrain.signals.calibrator import CalibratorState
from drivetrain.signals.despiking.despiker import DespikerState
from drivetrain.signals.zero import ZeroState
from ingest.gateways.memory import GatewayMemory
from ingest.pipeline.captures.alarm_capture import AlarmCaptureState
from ingest.pipeline.models.state import ModelsState
from ingest.pipeline.stages.figures import AlignmentState
from ingest.pipeline.stages.holding import HoldingState
from ingest.pipeline.stages.order import OrderState
from ingest.pipeline.stages.readings import ReadingsState
from ingest.pipeline.stages.rollups import RollupState
from ingest.pipeline.stages.sender_clock import SenderClockState
from ingest.pipeline.stages.sharing import SharingState
from ingest.pipeline.stages.silence import SilenceState
from ingest.pipeline.stages.starts import StartsState
from ingest.pipeline.stages.totals import TotalsState
from ingest.pipeline.stages.warmth import WarmthState

FORMAT = 3
_NO_SAMPLES, _NO_SPECTRA = np.empty((len(LOAD_CHANNELS), 0)), SpectrumAnalyser()


class DriveState(msgspec.Struct):
    """All that one drive's stages remember, in the order of the pipeline."""

    clock: SenderClockState = msgspec.field(default_factory=SenderClockState)
    ordering: OrderState = msgspec.field(default_factory=OrderState)
    readings: ReadingsState = msgspec.field(default_factory=ReadingsState)
    holding: HoldingState = msgspec.field(default_factory=HoldingState)
    # The time and type of the latest events, by which a repeat is known.
    events: list[tuple[float, str]] = []
    silence: SilenceState = msgspec.field(default_factory=SilenceState)
    calibration: CalibratorState = msgspec.field(default_factory=CalibratorState)
    despiking: DespikerState = msgspec.field(default_factory=DespikerState)
    health: HealthState = msgspec.field(default_factory=HealthState)
    zero: ZeroState = msgspec.field(default_factory=ZeroState)
    operation: OperationState = msgspec.field(default_factory=OperationState)
    counting: CountingState = msgspec.field(default_factory=CountingState)
    doubtful: DoubtfulState = msgspec.field(default_factory=DoubtfulState)
    alignment: AlignmentState = msgspec.field(default_factory=AlignmentState)
    warmth: WarmthState = msgspec.field(default_factory=WarmthState)
    models: ModelsState = msgspec.field(default_factory=ModelsState)
    conditions: Conditions = {}
    alarm_capture: AlarmCaptureState = msgspec.field(default_factory=AlarmCaptureState)
    rollups: RollupState = msgspec.field(default_factory=RollupState)
    totals: TotalsState = msgspec.field(default_factory=TotalsState)
    # The channels and other parts that were configured at the last start, and whether the drive itself has left.
    parts: list[str] | None = None
    retired: bool = False


class EarlyMessage(msgspec.Struct):
    """A message that was refused as being from the future, and is kept in case the server's clock was behind."""

    topic: str
    payload: bytes
    time: float
    arrived: float


class DeliveryState(msgspec.Struct, omit_defaults=True):
    """What the worker remembers of a mill's messages, apart from what they say."""

    # The server's time at the last commit.
    committed_at: float = 0.0
    early: list[EarlyMessage] = []
    # How many messages have come. For the latest without a time of their own, by packet id: that count and a checksum.
    received: int = 0
    untimed: dict[int, tuple[int, int]] = {}
    # By the topic of a tag: the server's time when its last message came, even one that was refused.
    # For a tag with a name, there is also when that was last among them.
    tags_heard: dict[str, float] = {}
    # By the key of each of the collector's sources: the server's time at its last report, and the problem that it told.
    sources: dict[str, tuple[float, str | None]] = {}
    gateways: GatewayMemory = msgspec.field(default_factory=GatewayMemory)


class MillState(msgspec.Struct):
    """The whole checkpoint. A drive that leaves the configuration stays here, so that a slip loses no ledger."""

    format: int = FORMAT
    drives: dict[str, DriveState] = {}
    starts: StartsState = msgspec.field(default_factory=StartsState)
    sharing: SharingState = msgspec.field(default_factory=SharingState)
    conditions: Conditions = {}
    # Time and value of each of the plant's state tags.
    tags: dict[str, tuple[float, bool]] = {}
    # What a state tag has sent since with older times, until it is known whether its clock has stepped back.
    tags_behind: dict[str, list[tuple[float, bool]]] = {}
    delivery: DeliveryState = msgspec.field(default_factory=DeliveryState)
    retired: bool = False


class _Header(msgspec.Struct):
    format: int


def restore_state(saved: bytes | None) -> MillState:
    """The state in a stored checkpoint of any released format, or a new one."""
    if saved is None:
        return MillState()
    found = checkpoint.restore(saved, _Header).format
    if found > FORMAT:
        raise InputError(f"the checkpoint has format {found}, which only a newer Millward can read")
    if found == 1:
        saved = checkpoint.save(_from_format_1(msgspec.msgpack.decode(saved)))
    # Format 3 differs from 2 only in how long arrays are laid out, and each array tells that itself.
    state = checkpoint.restore(saved, MillState)
    state.format = FORMAT
    return state


def save_for_readers(state: MillState) -> bytes:
    """The state without its samples, which are most of it, and which no summary needs."""
    drives = {}
    for name, drive in state.drives.items():
        sampled = replace(drive.operation.sampled, samples=None, spectra=_NO_SPECTRA)
        sampled.figures = replace(sampled.figures, ticks=[], extremes=[])
        quarantine = replace(drive.health.quarantine, sums=None, held=_NO_SAMPLES)
        drives[name] = replace(
            drive,
            ordering=replace(drive.ordering, held=[]),
            despiking=replace(drive.despiking, tail=_NO_SAMPLES),
            health=replace(drive.health, quarantine=quarantine),
            operation=replace(drive.operation, sampled=sampled),
        )
    return checkpoint.save(replace(state, drives=drives))


def _from_format_1(mill: dict[str, Any]) -> dict[str, Any]:
    """Format 1 kept the memory of several stages in one place. The numbers here are its own, and never change."""
    mill["starts"]["standing_since"] = mill.pop("standing_since")
    for seconds in mill["sharing"]["waiting"].values():
        seconds.update((second, [abs(pct)]) for second, pct in seconds.items())
    for drive in mill["drives"].values():
        signals, models = drive.pop("conditioning"), drive["models"]
        dtype, shape, data = signals["watching"]
        sensors = np.frombuffer(data, dtype).reshape(shape)
        drive["calibration"] = {"pulses": signals["pulses"]}
        drive["despiking"] = {key: signals[key] for key in ("tail", "origin", "rate_hz", "first")}
        drive["despiking"] |= {"released": 10, "counts": _repair_counts_of_format_1(signals)}
        drive["health"] = _health_of_format_1(drive, sensors)
        drive["zero"] = {"memory": sensors[:, 7:10], "scalings": signals["scalings"]}
        drive["silence"] = {"heard": drive.pop("heard"), "value_channels": drive.pop("value_channels", [])}
        drive["alignment"], drive["rollups"] = drive.pop("running"), drive.pop("levels")
        state, since = drive.pop("state")
        drive["totals"] |= {"state": state, "state_since": since, "peaks_pct": drive.pop("peaks_pct")}
        models["power"] = {"seconds": models.get("power", []), "speed_pct": models.pop("speed_pct", None)}
    return mill | {"format": 2}


def _repair_counts_of_format_1(signals: dict[str, Any]) -> list[dict[str, Any]]:
    dtype, shape, data = signals["despiking"]
    memory = np.frombuffer(data, dtype).reshape(shape)
    return [{"count": count, "at": signals["first"], "too_many": bool(many)} for count, many in memory[:, 4:6].tolist()]


def _health_of_format_1(drive: dict[str, Any], sensors: Floats) -> dict[str, Any]:
    """A fault that stands goes on under its new name, and ends when the channel is seen to work."""
    causes: dict[str, dict[str, float]] = {}
    for key, condition in drive["conditions"].items():
        rule, _, channel = key.partition("/")
        if rule == "sensor_fault":
            names = {"flat_line": "frozen", "saturation": "clipped", "many_repairs": "many_repairs"}
            causes[channel] = {names[kind]: facet["time"] for kind, facet in condition["facets"].items()}
            condition["facets"] = {"": next(iter(condition["facets"].values()))}
    tracks = {channel: {"fault": "frozen"} for channel, own in causes.items() if "frozen" in own}
    return {
        "causes": causes,
        "quarantine": {"cross_check": {"tracks": tracks}},
        "clipping": {"memory": sensors[:, [0, 1, 2, 3, 4, 5, 6, 10, 12, 14]]},
    }
