"""The figures that follow from other results: from reports of events, from temperatures and from the alignment."""

import math

import msgspec

from alarms.engine import Decision, RuleInput
from drivetrain.description.channel import SPEEDS
from drivetrain.fatigue.counting.shaft_counter import Tally
from drivetrain.figures import Figure, Interruption, sources_of
from drivetrain.health.status import BLIND, RUN_BIT_CHANNEL, HealthChange, Quality, what_to_check
from drivetrain.operation import results
from drivetrain.operation.spectrum.welch import CONFIRMED_SPECTRA
from ingest.pipeline.stages.fatigue import LifeEstimate
from ingest.pipeline.stages.order import Gap
from ingest.pipeline.stages.readings import Readings

# The bending range is a mean over this long, so the first one that is free of the old alignment comes this much later.
SETTLING_S = 10.0
# A very well aligned shaft bends so little that half as much again is still nothing.
LEAST_BASELINE_MPA = 5.0
REMEMBERED_ALIGNMENTS = 16
PINION_ENDS = sources_of("delta_t").channels
_DOUBTFUL_PEAK = (
    "peak is doubtful: it may be a radio error. Look at its waveform, and if it is one, take it out of the fatigue "
    "count: strike it on the mill's Work page, or with `millward ledger strike`."
)


def figures_of(result: object) -> list[RuleInput]:
    """What the alarm rules judge of a stage's result. Most results hold nothing for them."""
    match result:
        case Tally():
            return []
        case results.StateChange(state="steady"):
            return []
        case results.StateChange() | Gap():
            return [Interruption()]
        case results.TorquePeak():
            detail = f"{result.channel.replace('_', ' ')} reached{' at least' * result.at_least}"
            detail = f"{_DOUBTFUL_PEAK} The {detail}" if result.is_doubtful else detail
            return [Figure(result.time, "torque_peak", result.peak_pct, detail)]
        case results.LockedCharge():
            return [Figure(result.time, "rigid_charge_angle", result.angle_deg)]
        case results.BarringReport():
            return [Figure(result.time, "barring_peak", result.peak_pct or 0.0)]
        case results.Spectrum():
            return [*_unexplained_peak(result)]
        case LifeEstimate():
            return [*_damage_and_life(result), *_crack(result)]
        case HealthChange():
            return [_sensor_fault(result)]
    return []


def with_quality(figure: Figure, quality: Quality) -> Figure:
    """A figure of the loads, marked with what health knows of the channels behind it."""
    channels = sources_of(figure.name).channels
    # The bending range is taken turn by turn, so it is only as good as the speed.
    needed = (*channels, *SPEEDS) if "pinion_bending" in channels else channels
    proved, at_least = (
        not any(name in quality.unproved for name in needed),
        any(name in quality.clipped for name in channels),
    )
    in_doubt = quality.doubts_load and figure.name == "torque_mean"
    return msgspec.structs.replace(figure, proved=proved and figure.proved, at_least=at_least, in_doubt=in_doubt)


def _sensor_fault(change: HealthChange) -> Decision:
    channel, fault = change.channel, change.fault
    if fault is None:
        return Decision(Figure(change.time, "sensor_fault", 0.0, subject=channel), holds=False)
    detail = f"{channel} {fault.words}. {what_to_check(channel, fault.cause)}"
    if channel == RUN_BIT_CHANNEL:
        detail += ". Until it is back, it shows no start or stop"
    elif fault.status in BLIND:
        detail += ". Until it works again its figures are blind, and the alarms on them stay as they are"
    return Decision(
        Figure(change.time, "sensor_fault", max(change.time - fault.since, 0.0), detail, channel), holds=True
    )


def _unexplained_peak(spectrum: results.Spectrum) -> list[Figure]:
    """The highest peak that has lasted. There is no figure while a new peak waits to be confirmed."""
    if spectrum.pinion_rpm is None:
        return []
    lasting = [peak for peak in spectrum.unexplained if peak.spectra >= CONFIRMED_SPECTRA]
    if worst := max(lasting, key=lambda peak: peak.amplitude_pct, default=None):
        return [Figure(spectrum.time, "unexplained_peak", worst.amplitude_pct, f"{worst.frequency_hz:.1f} Hz")]
    return [] if spectrum.unexplained else [Figure(spectrum.time, "unexplained_peak", 0.0)]


def _damage_and_life(estimate: LifeEstimate) -> list[Figure]:
    time, life = estimate.time, estimate.proven
    used = f"used {'at least ' * estimate.life.at_most}{estimate.damage:.0%} of its fatigue life"
    figures = [Figure(time, "damage", estimate.damage, used)]
    if life and life.years is not None:
        detail = f"{life.text} of life left at the recent pattern of use" if life.years else "used up its life"
        figures.append(Figure(time, "life", life.years, detail, proved=estimate.proves_improvement))
    return figures


def _crack(estimate: LifeEstimate) -> list[Figure]:
    """In the order in which a critical crack neither begins nor ends as a warning."""
    time, crack = estimate.time, estimate.crack
    if crack is None:
        return [Figure(time, "crack_depth", 0.0), Figure(time, "crack_days", math.inf)]
    return [Figure(time, "crack_days", crack.days, crack.text), Figure(time, "crack_depth", crack.depth_mm, crack.text)]


def delta_t(readings: Readings) -> list[Figure]:
    """The pinion's drive end less its non-drive end, whenever either has a new reading."""
    if readings.new.keys().isdisjoint(PINION_ENDS) or not all(map(readings.recent.__contains__, PINION_ENDS)):
        return []
    # Rounded, or 60.1 against 52.1 would be over a limit of 8.
    delta_k = round(readings.recent["pinion_temp_de"] - readings.recent["pinion_temp_nde"], 9)
    return [delta_t_figure(readings.time, delta_k)]


def delta_t_figure(time: float, delta_k: float) -> Figure:
    return Figure(time, "delta_t", delta_k, "drive end" if delta_k > 0 else "non-drive end")


class AlignmentState(msgspec.Struct):
    # Alignments whose bending range has not been measured yet, and the range after the last one that has.
    alignments: list[float] = []
    aligned_at: float | None = None
    aligned_range_mpa: float | None = None


class AlignmentBaseline:
    """Remembers the bending range just after the last alignment, and tells how far it has grown since."""

    def __init__(self, state: AlignmentState) -> None:
        self._state = state

    def aligned(self, time: float, range_after_mpa: float | None) -> None:
        """One that is recorded late comes with the range that followed it."""
        state = self._state
        if state.aligned_at is None or time > state.aligned_at:
            state.alignments = sorted({*state.alignments, time})[-REMEMBERED_ALIGNMENTS:]
            if range_after_mpa is not None:
                state.alignments = [each for each in state.alignments if each >= time]
                state.aligned_at, state.aligned_range_mpa = time, range_after_mpa

    def growth(self, bending_range: Figure) -> list[Figure]:
        """The growth in %, once there is a baseline."""
        state, time, range_mpa = self._state, bending_range.time, bending_range.value
        if state.alignments and state.alignments[0] <= time:
            if time < state.alignments[0] + SETTLING_S:
                return []
            # The range that came with a late one may be that of a trial run, which the job then improved on.
            known_mpa = state.aligned_range_mpa if state.aligned_at == state.alignments[0] else None
            state.aligned_at, state.aligned_range_mpa = state.alignments.pop(0), min(known_mpa or range_mpa, range_mpa)
        if state.aligned_range_mpa is None:
            return []
        growth_pct = 100 * (range_mpa / max(state.aligned_range_mpa, LEAST_BASELINE_MPA) - 1)
        detail = f"{range_mpa:.0f} MPa against {state.aligned_range_mpa:.0f} MPa"
        return [Figure(time, "bending_growth", growth_pct, detail)]
