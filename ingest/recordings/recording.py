"""Opens a file of any supported format, and reads it as stretches of evenly spaced samples."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Drive
from drivetrain.description.channel import quantity_of
from drivetrain.errors import InputError
from ingest.pipeline.stages.streams import JITTER_S
from ingest.recordings.formats import catman, foreign, labview, sensorconnect, toa5
from ingest.recordings.formats.delimited import open_delimited
from ingest.recordings.formats.excel import open_excel
from ingest.recordings.formats.matlab import open_matlab
from ingest.recordings.formats.parquet import open_parquet
from ingest.recordings.formats.tdms import open_tdms
from ingest.recordings.historian.history import REPEAT_S, History, Pace
from ingest.recordings.historian.tags import listed_tags
from ingest.recordings.provenance import ChannelReading, Clock, Origin
from ingest.recordings.rate import agrees, choose_rate, stated_rate
from ingest.recordings.source import ROWS_AT_ONCE, Column, ReadOptions, Source, listed, note_once
from ingest.recordings.table import Table
from ingest.recordings.text.text_file import read_head
from ingest.recordings.time_column import zone_origin
from ingest.recordings.timing import Resampler, SampleRate, Stretch, estimate_rate

Opener = Callable[[Path, ReadOptions], Source]

_BINARY: dict[bytes, Opener] = {
    b"TDSm": open_tdms,
    b"PAR1": open_parquet,
    b"PK\x03\x04": open_excel,
    b"MATLAB 5.0": open_matlab,
    b"MATLAB 7.3": open_matlab,
}
_TEXT: dict[str, Opener] = {
    catman.SIGNATURE: catman.open_catman,
    labview.SIGNATURE: labview.open_labview,
    sensorconnect.SIGNATURE: sensorconnect.open_sensorconnect,
    toa5.SIGNATURE: toa5.open_toa5,
}
# Someone may have typed a title above a logger's own first line.
_TITLE_LINES = 5


def open_recording(
    path: Path, drive: Drive, options: ReadOptions, silences_s: Mapping[str, float] | None = None
) -> "Recording":
    """Open a file as one drive's channels.

    The format is told by the file's first bytes. What is wrong further in is raised by `stretches`. `silences_s` has
    the channels that the mill takes as sent on change, each with how long it waits for the next value.
    """
    with errors_with_path(path):
        return Recording(path, _opener(path, options)(path, options), drive, options, silences_s or {})


def columns_in(path: Path, options: ReadOptions) -> dict[str, Column]:
    """A file's columns, or its tags if it lists several, each by what `ReadOptions.columns` would call it."""
    with errors_with_path(path):
        source = _opener(path, options)(path, options)
        if len(tags := listed_tags(source)) > 1:
            return {tag.alias: tag for tag in tags}
        return {str(number): column for number, column in enumerate(source.columns, 1)}


@contextmanager
def errors_with_path(path: Path) -> Iterator[None]:
    """Puts the file's name in front of whatever goes wrong."""
    try:
        if not path.is_file():
            raise InputError("expected a file, not a folder or a pipe" if path.exists() else "there is no such file")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError:
        raise InputError(f"{path}: it may not be read; check its permissions") from None
    except Exception as error:
        # The libraries behind the formats each have errors of their own for a damaged file, and list none of them.
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"{path}: it cannot be read, and may be damaged or cut short ({cause})") from error


def _opener(path: Path, options: ReadOptions) -> Opener:
    with path.open("rb") as file:
        start = file.read(foreign.HEAD_BYTES)
    foreign.refuse_foreign(path, start)
    opener = next((opener for signature, opener in _BINARY.items() if start.startswith(signature)), None)
    if options.sheet is not None and opener not in (open_excel, open_tdms):
        raise InputError("--sheet: only a workbook has sheets, and a TDMS file groups")
    if opener:
        return opener
    if path.suffix.lower() == ".mat" and b"\0" in start[:16]:
        return open_matlab  # version 4 has no signature
    first_lines = [line.lstrip('" ') for line in read_head(path) if line.strip(" \t\n,;")][:_TITLE_LINES]
    known = (opener for line in first_lines for signature, opener in _TEXT.items() if line.startswith(signature))
    return next(known, open_delimited)


class Recording:
    """An opened file, with its columns matched to a drive's channels and its sample rate found.

    `start_time` is in seconds since 1970, if the file tells. `first_s` is the first row's time on the logger's own
    clock, if there is a column of times. `readings` says how each channel is read. `notes`, `rows` and `gaps` are
    complete once the stretches are read.

    A file of slow rows without a gauge `is_history`: its rows keep their own times, so its stretches differ in rate,
    and `rate_hz` is only the usual one. If it `holds`, its values are repeated until the next.
    """

    def __init__(
        self, path: Path, source: Source, drive: Drive, options: ReadOptions, silences_s: Mapping[str, float]
    ) -> None:
        self.path, self.notes, self._options = path, source.notes, options
        self._table = table = Table(source, drive, options)
        self.channels = [choice.channel for choice in table.choices]
        self.rows = self.gaps = 0
        stated = stated_rate(table.columns)
        starts = [column.start_time for column in table.columns if column.start_time is not None]
        if starts and stated and stated.rate_hz and max(starts) - min(starts) > 1 / stated.rate_hz:
            self.notes.append(f"Its channels begin up to {max(starts) - min(starts):.3g} s apart, but are read as one.")
        times, has_blanks = self._first_times()
        measured = self._measured_rate(times)
        gauges = [name for name in self.channels if _needs_samples(drive, name)]
        if gauges and table.is_merged:
            raise InputError(
                f"each of its tags has its own times, but {listed(gauges)} must be evenly sampled; "
                f"export one column for each tag beside one of times, or give --column {gauges[0]}=none"
            )
        self._pace = Pace.of(times)
        is_slow = table.has_times and len(times) > 1 and self._pace.is_slow and (not measured or measured.rate_hz <= 1)
        self.is_history = not gauges and (table.is_merged or is_slow)
        rate_from: Origin = "file"
        if self.is_history and options.rate_hz is None:
            self._rate = SampleRate(1 / self._pace.step_s)
        else:
            self._rate, rate_from = choose_rate(measured, stated, options, self.notes)
        self.rate_hz = self._rate.rate_hz
        # Several rows share each of its times.
        self.has_coarse_times = self._rate.tick_s > 0
        own_silences_s = [silences_s[name] for name in self.channels if name in silences_s]
        self._repeat_s = min([REPEAT_S, *own_silences_s])
        is_uneven = not self._pace.is_even or (table.is_merged and has_blanks)
        self._on_change = self.is_history and (is_uneven or bool(own_silences_s))
        self.holds = self._on_change or (self.is_history and self._pace.step_s > REPEAT_S)
        clocks = list(table.clocks.values())
        self.first_s = min((clock.first_s for clock in clocks), default=None)
        dates = [clock.start_time for clock in clocks if clock.start_time is not None]
        self.start_time = min(dates) if dates else table.columns[0].start_time
        if clocks and clocks[0].is_bare and self.rate_hz <= 1:
            self.notes.append("Its times have no unit, and are taken as seconds (see --unit time=ms).")
        if self._on_change:
            self.notes.append("Its values are taken as stored on change: each holds until the next, for up to a day.")
        elif self.holds:
            self.notes.append("Each value is held until the next row, so a stuck thermometer is not recognised.")
        self.readings = self._readings(None if self.is_history and is_uneven else self.rate_hz, rate_from)

    def stretches(self) -> Iterator[Stretch]:
        """Reads the file from its beginning, a piece at a time."""
        with errors_with_path(self.path):
            history = History(self.channels, self._pace, on_change=self._on_change, repeat_s=self._repeat_s)
            resampler = Resampler(self._rate, self.channels, self.notes, JITTER_S)
            self.rows = 0
            for rows in self._table.rows():
                self.rows += len(rows.lines)
                if self.is_history:
                    yield from history.take(rows)
                elif self._table.has_times:
                    yield from resampler.timed(rows.values[0], rows.values[1:], rows.lines, rows.progress)
                else:
                    yield from resampler.untimed(rows.values, rows.progress)
            yield from history.finish()
            self.gaps, missing_s = history.gaps + resampler.gaps, history.missing_s + resampler.missing_s
            if self.gaps:
                note_once(self.notes, f"Gaps in its times: {self.gaps}, of {missing_s:.6g} s in all.")
            if resampler.paused_s:
                note_once(self.notes, f"Pauses too short to count as gaps leave out {resampler.paused_s:.6g} s in all.")

    def _first_times(self) -> tuple[Floats, bool]:
        """The first rows' times, and whether any of their cells is blank. Reading them shows most faults at once."""
        times, count, has_blanks = [np.empty(0)], 0, False
        for rows in self._table.rows():
            count += len(rows.lines)
            if self._table.has_times:
                times.append(rows.values[0])
                has_blanks = has_blanks or any(blank.any() for blank in (rows.blanks or [])[1:])
            if not self._table.has_times or count >= ROWS_AT_ONCE // 2:
                break
        if not count:
            raise InputError("it holds no samples")
        return np.concatenate(times), has_blanks

    def _measured_rate(self, times: Floats) -> SampleRate | None:
        rate, given_hz = estimate_rate(times), self._options.rate_hz
        if rate is None and len(times) > 1:
            # Within one or two ticks of a coarse clock, any rate fits.
            if given_hz is None:
                raise InputError("its times are too coarse to tell the rate; give --rate HZ")
            return SampleRate(given_hz, max(float(times[-1]), len(times) / given_hz))
        if rate and given_hz and not agrees(given_hz, rate) and self._table.clocks[self.channels[0]].is_bare:
            # That they are seconds is only a guess if they count rows, milliseconds or microseconds.
            scale = rate.rate_hz / given_hz
            if rate.rate_hz == 1 or any(math.isclose(scale, each, rel_tol=0.002) for each in (1e-3, 1e-6)):
                self._table.time_scale = scale
                return estimate_rate(self._first_times()[0])
        return rate

    def _readings(self, rate_hz: float | None, rate_from: Origin) -> dict[str, ChannelReading]:
        readings = {}
        for choice, column in zip(self._table.choices, self._table.columns, strict=True):
            times = self._table.clocks.get(choice.channel)
            clock = times.clock if times else Clock("none, so it has no date", "file")
            if self.start_time is not None and (times is None or times.start_time is None):
                zone = column.zone or self._options.timezone
                counted = f"{clock.words.removesuffix(' with no date')}, from " if times else ""
                origin = "file" if column.zone else zone_origin(self._options)
                clock = Clock(f"{counted}the start in its header, in {zone}", origin)
            source = (choice.column, choice.column_from, choice.unit, choice.unit_from)
            readings[choice.channel] = ChannelReading(*source, rate_hz, rate_from, clock.words, clock.origin)
        return readings


def _needs_samples(drive: Drive, name: str) -> bool:
    return quantity_of(name) in ("torque", "bending") or bool(drive.channels[name].pulses_per_turn)
