"""Turns recordings and simulated mills into the messages that a sender would publish."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.description.channel import quantity_of
from drivetrain.errors import InputError
from drivetrain.signals.scaling import scaling_of
from drivetrain.simulation import SimulatedBlock
from ingest.messages import RATES_HZ, Event, Message, Samples, Values
from ingest.pipeline.slow_path import allowed_silences_s
from ingest.recordings import ReadOptions, Recording, open_recording

LONGEST_BLOCK_S = 3600


def open_for_mill(path: Path, mill: Mill, drive: str, options: ReadOptions) -> Recording:
    """Open a file so that the values which the mill takes as sent on change are repeated as often as it needs."""
    return open_recording(path, mill.drives[drive], options, allowed_silences_s(mill, drive))


def recorded_blocks(
    recording: Recording, start: float, stream: str, most_samples: int
) -> Iterator[tuple[Samples, float]]:
    """A recording as blocks of samples, each with the share of the file that has been read.

    Each unbroken run is a stream of its own.
    """
    runs, closing = 0, None
    for stretch in recording.stretches():
        if stretch.index == 0:
            runs += 1
            if closing:
                yield closing, stretch.progress
        name, rate_hz, time = f"{stream}-{runs}", stretch.rate_hz, start + stretch.offset_s
        length = len(next(iter(stretch.channels.values())))
        step = most_samples if recording.is_history else max(1, min(most_samples, int(LONGEST_BLOCK_S * rate_hz)))
        for begin in range(0, length, step):
            part = {channel: series[begin : begin + step] for channel, series in stretch.channels.items()}
            yield Samples(time + begin / rate_hz, rate_hz, part, name, stretch.index + begin), stretch.progress
        closing = Samples(time + length / rate_hz, rate_hz, {}, name, stretch.index + length, last=True)
    if closing:
        yield closing, 1.0


def messages_of(recording: Recording, block: Samples) -> Sequence[Message]:
    """One of a recording's blocks as it is sent. Rows that are too far apart for a block of samples become values."""
    return values_of(block) if is_sent_as_values(recording) else [block]


def is_sent_as_values(recording: Recording) -> bool:
    return recording.is_history or recording.rate_hz < RATES_HZ[0]


def sending_notes(recording: Recording, mill: Mill, drive: str) -> list[str]:
    """What the service will make of a recording's slow rows, where that is less than `analyze` does."""
    notes = []
    if is_sent_as_values(recording) and not recording.is_history:
        notes.append("Its rows are so far apart that torque and bending are only trended, and raise no alarm.")
    periodic = [name for name in recording.channels if name not in mill.sent_on_change(drive)]
    if recording.holds and (thermometers := [name for name in periodic if quantity_of(name) == "temperature"]):
        names = ", ".join(thermometers)
        notes.append(f"Its values are repeated, so the service may take {names} for stuck unless `on_change` is set.")
    return notes


def values_of(block: Samples) -> list[Values]:
    # Rounded, so that a quarter of an hour between two rows is no more than that.
    times = np.round(block.time + np.arange(block.length) / block.rate_hz, 3).tolist()
    rows = zip(*(series.tolist() for series in block.channels.values()), strict=True)
    return [Values(time, dict(zip(block.channels, row, strict=True))) for time, row in zip(times, rows, strict=True)]


def as_read(mill: Mill, drive: str, channel: str, values: Floats) -> Floats:
    """What the configured sensor would send for these values."""
    if mill.drives[drive].channels[channel].pulses_per_turn:
        raise InputError(f'a pulse train cannot be simulated: give {channel} the unit "rpm" for the trial')
    scaling = scaling_of(mill.drives[drive], channel)
    return values / scaling.gain + scaling.zero


def _readings(mill: Mill, block: SimulatedBlock) -> dict[str, Floats]:
    return {
        name: series if name in block.pulse_trains else as_read(mill, block.drive, name, series)
        for name, series in block.channels.items()
    }


def simulated_messages(mill: Mill, blocks: Iterable[SimulatedBlock], stream: str) -> Iterator[tuple[str, Message]]:
    """Simulated blocks as (drive, message) pairs. Samples are rounded to float32, as a logger's are."""
    closing: dict[str, Samples] = {}
    for block in blocks:
        drive = block.drive
        for time, kind in block.events:
            yield drive, Event(time, kind)
        if block.channels:
            channels = {name: own.astype(np.float32).astype(np.float64) for name, own in _readings(mill, block).items()}
            samples = Samples(block.time, block.rate_hz, channels, stream, block.index)
            closing[drive] = Samples(samples.end, block.rate_hz, {}, stream, block.index + samples.length, last=True)
            yield drive, samples
        if block.values:
            values = {name: float(as_read(mill, drive, name, np.array(value))) for name, value in block.values.items()}
            yield drive, Values(block.time, values)
    yield from closing.items()


def write_simulated_csv(path: Path, mill: Mill, drive: str, blocks: Iterable[SimulatedBlock]) -> int:
    """Write one drive's simulated channels as CSV, in their configured units. Returns the number of rows."""
    rows, configured = 0, mill.drives[drive].channels
    try:
        with path.open("w", encoding="utf-8") as file:
            for block in blocks:
                if block.drive != drive or not block.channels:
                    continue
                length = len(next(iter(block.channels.values())))
                columns = _readings(mill, block) | {
                    name: as_read(mill, drive, name, np.full(length, value)) for name, value in block.values.items()
                }
                if not rows:
                    file.write(
                        "Simulated by Millward\ntime [s],"
                        + ",".join(f"{n} [{configured[n].unit}]" for n in columns)
                        + "\n"
                    )
                times = (block.index + np.arange(length)) / block.rate_hz
                table = np.column_stack([times, *columns.values()])
                file.write(("%.6f" + ",%.6g" * len(columns) + "\n") * length % tuple(table.ravel().tolist()))
                rows += length
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return rows
