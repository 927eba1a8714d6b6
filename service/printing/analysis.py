"""The summary of an analysed recording."""

from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.padding import Padding

from ingest.recordings import Recording
from ingest.recordings.provenance import ChannelReading, in_words, rate_in_words
from service.analysis import Analysis
from service.printing.life import print_life
from service.printing.terminal import console, figure, printable, table
from service.settings import Settings
from service.views.health import worst_first

STARTS_SHOWN = 20
When = Callable[[float], str]


def print_readings(channels: dict[str, ChannelReading]) -> None:
    print(*map(printable, in_words(channels)), "", sep="\n", flush=True)


def print_doubts(doubts: list[str]) -> None:
    out = console()
    if doubts:
        out.print("\nCheck this before you trust any result", style="bold red")
    for doubt in doubts:
        out.print(Padding(doubt, (0, 0, 0, 2), expand=False), style="red")


def print_analysis(
    analysis: Analysis, settings: Settings, mill: str, drive: str, recording: Recording, undated_from: float | None
) -> None:
    """The times of a recording without a date are shown from its beginning."""

    def when(time: float) -> str:
        if undated_from is not None:
            return str(timedelta(seconds=round(time - undated_from)))
        return f"{datetime.fromtimestamp(time, ZoneInfo(settings.site.timezone)):%Y-%m-%d %H:%M:%S}"

    out, status, description = console(), analysis.status, settings.mills[mill]
    samples = max(status.samples.values(), default=0)
    out.print(f"{printable(description.name)}{' (simulated)' * description.simulated}, drive {drive}", style="bold")
    length = timedelta(seconds=round(samples / recording.rate_hz))
    if recording.is_history:
        pace = rate_in_words(recording.readings[recording.channels[0]].rate_hz)
        last = when(status.data_time or 0.0)
        out.print(f"{recording.rows:,} rows ({pace}) of {', '.join(recording.channels)}, up to {last}")
    else:
        out.print(f"{samples:,} samples at {recording.rate_hz:g} Hz ({length}) of {', '.join(recording.channels)}")
    out.print(f"Gaps: {status.gap_count}. Radio errors repaired: {sum(status.repairs.values())}.")
    print_doubts(analysis.reading.doubts if analysis.reading else [])
    _print_faults(out, analysis, when)
    _print_alarms(out, analysis, when)
    _print_loads(out, analysis)
    _print_starts(out, analysis, drive, when)
    _print_fatigue(out, analysis)
    print_life(out, analysis)
    _print_models(out, analysis)


def _print_models(out: Console, analysis: Analysis) -> None:
    for model in analysis.models.used:
        if model.time is not None or any(each.blind for each in model.figures):
            figures = table(model.title, "Value", "")
            for each in model.figures:
                value = "-" if each.value is None else f"{'at least ' * each.at_least}{each.value:,g} {each.unit}"
                figures.add_row(each.label, "blind" if each.blind else value, each.note)
            out.print("", figures)


def _print_faults(out: Console, analysis: Analysis, when: When) -> None:
    if faults := worst_first(analysis.status.faults.values()):
        out.print("\nSensors at fault at the end", style="bold")
    for fault in faults:
        word = "" if fault.status == "good" else f"{fault.status.upper()}  "
        out.print(f"{word}{fault.words}, since {when(fault.since)}", style="magenta")
        out.print(Padding(fault.advice, (0, 0, 0, 2), expand=False))


def _print_alarms(out: Console, analysis: Analysis, when: When) -> None:
    is_doubted = analysis.reading is not None and bool(analysis.reading.doubts)
    none = "No alarms, which proves nothing while the doubts above stand" if is_doubted else "No alarms"
    out.print(f"\n{'Alarms' if analysis.alarms else none}", style="bold")
    for alarm in sorted(analysis.alarms, key=lambda each: each.severity):
        ended = f", cleared at {when(alarm.cleared_at)}" if alarm.cleared_at is not None else ""
        times = f", {alarm.occurrences} times" * (alarm.occurrences > 1)
        line = f"{alarm.severity.upper()}  {alarm.title} ({alarm.rule}) at {when(alarm.raised_at)}{times}{ended}"
        out.print(line, style="red" if alarm.severity == "critical" else "yellow")
        out.print(Padding(alarm.advice, (0, 0, 0, 2), expand=False))


def _print_loads(out: Console, analysis: Analysis) -> None:
    status = analysis.status
    limits, loads = status.limits, table("Loads (steady ones at the end)", "Value", "Warning", "Critical")

    def of_field(field: str, unit: str, digits: int) -> str | None:
        if field in status.blind:
            return f"blind: {status.faults[status.blind[field]].words}"
        bound, value = (
            "at least " * (field in status.at_least) + "at most " * (field in status.at_most),
            getattr(status, field),
        )
        return None if value is None else bound + figure(value, unit, digits)

    def of_series(name: str) -> str | None:
        if (latest := status.latest.get(name)) is None:
            return None
        if latest.blind:
            return f"blind: {status.faults[latest.blind].words}"
        return "at least " * latest.at_least + figure(latest.value, "%")

    for name, shown, limit in (
        ("Peak torque", of_field("peak_torque_pct", "%", 0), limits["peak_torque"]),
        ("Steady torque", of_series("torque_mean"), None),
        ("Oscillation, pinion", of_series("pinion_oscillation"), None),
        ("Oscillation, motor", of_series("motor_oscillation"), None),
        ("Bending range", of_field("bending_range_mpa", "MPa", 1), limits["bending_range"]),
        ("Delta-T", of_field("delta_t_k", "K", 1), limits["delta_t"]),
        ("Fatigue reserve factor", of_field("reserve_factor", "", 2), None),
    ):
        if shown:
            pair = (figure(limit.warning, limit.unit), figure(limit.critical, limit.unit)) if limit else ()
            loads.add_row(name, shown, *pair)
    if loads.rows:
        out.print("", loads)
    if spectrum := analysis.spectrum:
        named = [(each.amplitude_pct, each.frequency_hz, each.name.replace("_", " ")) for each in spectrum.peaks]
        named += [(each.amplitude_pct, each.frequency_hz, "unexplained") for each in spectrum.unexplained]
        if named:
            largest = (f"{name} {hz:.1f} Hz ({pct:.1f} %)" for pct, hz, name in sorted(named, reverse=True)[:4])
            out.print(f"Largest peaks in the spectrum: {', '.join(largest)}")
        for each in spectrum.sidebands:
            out.print(f"Sidebands of {each.ratio_pct:.0f} % around the {each.mesh.replace('_', ' ')} suggest wear")


def _print_starts(out: Console, analysis: Analysis, drive: str, when: When) -> None:
    out.print(
        f"\nStarts: {len(analysis.starts)}. Stops: {len(analysis.stops)}. Barrings: {len(analysis.barrings)}.",
        style="bold",
    )
    starts = table("Time", "Outcome", "Switch-on", "Rise", "Short-circuit", "Run-up", "Steady")
    for start in analysis.starts[-STARTS_SHOWN:]:
        own = start.drives[drive]
        least = "at least " * own.at_least
        starts.add_row(
            when(start.time),
            own.outcome.replace("_", " "),
            least + figure(own.switch_on_peak_pct, "%"),
            figure(own.switch_on_rise_ms, "ms"),
            figure(own.short_circuit_peak_pct, "%"),
            figure(own.run_up_s, "s"),
            figure(own.steady_mean_pct, "%"),
        )
    if starts.rows:
        out.print(starts)


def _print_fatigue(out: Console, analysis: Analysis) -> None:
    if (damage := analysis.damage) is None:
        return
    methods = table("Fatigue", "Damage", "Covers", "Life")
    for name, each in damage.methods.items():
        life = each.life if each.life_years is not None else f"{each.life}: {each.reason}"
        if each.blind and not each.cracked:
            life = f"blind: {each.blind.channel}" + f" (the time before gave {each.life})" * (
                each.life_years is not None
            )
        chosen = name == damage.method
        methods.add_row(
            name + " (chosen)" * chosen,
            f"{each.damage:.3e}",
            figure(each.coverage_pct, "%"),
            life,
            style="bold" * chosen,
        )
    out.print("", methods)
    if damage.life_years is not None:
        out.print(f"The life{' from the time before' * bool(damage.blind)} is {damage.reason}.")
    out.print(
        "Closed cycles: " + ", ".join(f"{each.closed_cycles:,} of {name}" for name, each in analysis.rainflow.items())
    )
    if damage.capped_cycles:
        out.print(
            f"{damage.capped_cycles:,} cycles were each large enough to break the shaft: check the units", style="red"
        )
