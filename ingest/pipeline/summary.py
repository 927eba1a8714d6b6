"""What a checkpoint says about a mill, for the views. They read this, and never the stages' own state."""

from dataclasses import dataclass, field

from drivetrain.description import Drive, Mill
from drivetrain.description.channel import TORQUES
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.noise import StressNoise
from drivetrain.health.effects import lower_bounds
from drivetrain.health.status import RUN_BIT_CHANNEL, Fault
from drivetrain.operation.results import State
from drivetrain.operation.state.history import LONGEST_STANDSTILL_S
from ingest.pipeline.checkpoint import DriveState, restore_state
from ingest.pipeline.models.state import PowerSecond, StationState
from ingest.pipeline.stages.rollups import Latest
from ingest.pipeline.stages.starts import COUNT_WINDOW_S
from ingest.tags import key_of_tag


@dataclass(frozen=True)
class DriveSummary:
    """The latest state, figures and totals of one drive."""

    state: State
    since: float | None
    # The newest time in any message, and in the samples.
    data_time: float | None
    sampled_until: float | None
    # Whether samples or values have ever come, and not only events.
    has_sent_channels: bool
    latest: dict[str, Latest]
    # The largest torque of either shaft in the last 24 hours that have data, in % of rated.
    peak_torque_pct: float | None
    # The key figures whose true value is the one shown or more.
    at_least: list[str]
    # Of each channel that has been heard: its fault, or None if it is good.
    faults: dict[str, Fault | None]
    # The channels that are under suspicion, but not yet at fault.
    doubted: list[str]
    # While the mill stands: since when it has neither run nor been barred.
    unbarred_since: float | None
    samples: int
    samples_by_channel: dict[str, int]
    repairs: dict[str, int]
    gaps: int
    lost_samples: int
    book: Book
    trunnion_stations: dict[str, StationState]
    recent_power: list[PowerSecond]
    # As last measured in steady running.
    stress_noise: StressNoise | None = None
    # The topic that tells the state has been found silent. That is timed without the server's clock.
    is_silent: bool = False
    # What the motor has taken in all the time in which its power was known.
    energy_kwh: float | None = None
    # By how much of rated the pinion's torque usually exceeds the motor's, if one of them must be badly calibrated.
    torque_gap_pct: float | None = None


@dataclass(frozen=True)
class MillSummary:
    """The summaries of a mill's configured drives, and what they have in common."""

    drives: dict[str, DriveSummary]
    starts_30d: int
    # When each topic of a tag was last heard, if it ever was.
    tags_heard: dict[str, float] = field(default_factory=dict)
    # When the collector last reported on each source, and with what problem.
    sources: dict[str, tuple[float, str | None]] = field(default_factory=dict)

    @property
    def data_time(self) -> float:
        """The newest time in the mill's data, or 0."""
        return max(drive.data_time or 0.0 for drive in self.drives.values())


def summarise(mill: Mill, saved: bytes | None) -> MillSummary:
    """`saved` is the mill's stored checkpoint, if it has one."""
    state = restore_state(saved)
    drives = {name: _summarise_drive(mill, name, state.drives.get(name) or DriveState()) for name in mill.drives}
    # An older checkpoint knows only of state tags, which may then be silent for weeks.
    heard = {tag.topic: state.tags[key][0] for tag in mill.tags if (key := key_of_tag(tag)) in state.tags}
    starts = state.starts.count(COUNT_WINDOW_S, state.starts.clock)
    return MillSummary(drives, starts, heard | state.delivery.tags_heard, state.delivery.sources)


def _summarise_drive(mill: Mill, key: str, state: DriveState) -> DriveSummary:
    drive, totals, quarantine = mill.drives[key], state.totals, state.health.quarantine
    book = state.counting.book_while_held(quarantine.held_s, quarantine.leaked_s)
    if drive.pinion_shaft and not book.ledgers:
        book.open_ledger(drive.pinion_shaft)
    faults = {
        name: fault
        for name, fault in state.health.faults.items()
        if name in (*drive.channels, RUN_BIT_CHANNEL) and (fault or not _is_only_expected(state, name))
    }
    quiet = [name for name, held in state.holding.channels.items() if held.is_doubted and not faults.get(name)]
    quiet += [name for name in mill.named_channels(key) if name not in faults and totals.latest]
    return DriveSummary(
        state=totals.state,
        since=totals.state_since,
        data_time=totals.latest,
        sampled_until=state.ordering.latest_end if "samples" in state.silence.heard else None,
        has_sent_channels=bool(state.silence.heard),
        latest=state.rollups.latest,
        peak_torque_pct=max(totals.peaks_pct.values(), default=None),
        at_least=lower_bounds(faults, peak_was_clipped=totals.peak_is_lower_bound),
        faults=faults,
        doubted=[name for name in dict.fromkeys([*state.health.doubted, *quiet]) if name in drive.channels],
        unbarred_since=_unbarred_since(state),
        samples=totals.samples,
        samples_by_channel=totals.by_channel,
        repairs=totals.repairs,
        gaps=totals.gaps,
        lost_samples=totals.lost_samples,
        book=book,
        trunnion_stations=state.models.stations,
        recent_power=state.models.power.seconds,
        stress_noise=_stress_noise(mill, drive, state),
        is_silent=_is_silent(state),
        torque_gap_pct=quarantine.cross_check.pair.wide_gap_pct if drive.channels.keys() >= set(TORQUES) else None,
        energy_kwh=state.operation.plant.energy_kwh if "motor_power" in drive.channels else None,
    )


def _is_only_expected(state: DriveState, channel: str) -> bool:
    """Health waits for the partner of a thermometer that it has heard. That does not make the partner good."""
    arrival = state.health.arrivals.channels.get(channel)
    has_come = arrival is None or arrival.is_sampled or arrival.message_time is not None
    return not (has_come or channel in state.rollups.latest)


def _is_silent(state: DriveState) -> bool:
    condition = state.conditions.get("stale_data/")
    return condition is not None and ("samples" if "samples" in state.silence.heard else "values") in condition.facets


def _stress_noise(mill: Mill, drive: Drive, state: DriveState) -> StressNoise | None:
    shaft, bending_range = drive.pinion_shaft, state.rollups.latest.get("bending_range")
    if shaft is None or bending_range is None:
        return None
    motor, pinion, bending = state.operation.sampled.figures.noise.gauges
    torque_knm = (pinion.deviation or motor.deviation) / 100 * mill.pinion_torque_knm
    return StressNoise(
        bending.deviation * shaft.gauge_to_notch,
        torque_knm * shaft.shear_mpa_per_knm,
        bending_range.value,
        shaft.gate_mpa,
    )


def _unbarred_since(state: DriveState) -> float | None:
    """A gap in the data begins the state anew, but not the standstill."""
    totals = state.totals
    if totals.state not in ("stopped", "unknown"):
        return None
    known = (state.operation.unbarred_since, totals.state_since if totals.state == "stopped" else None)
    oldest = (totals.latest or 0.0) - LONGEST_STANDSTILL_S
    return min((time for time in known if time is not None and time >= oldest), default=None)
