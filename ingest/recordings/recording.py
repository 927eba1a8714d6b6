"""Opens a file of any supported format, and reads it as stretches of evenly spaced samples."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from drivetrain.description import Drive
from drivetrain.errors import InputError
from ingest.recordings.formats import catman, labview
from ingest.recordings.formats.delimited import open_delimited
from ingest.recordings.formats.excel import open_excel
from ingest.recordings.formats.matlab import open_matlab
from ingest.recordings.formats.parquet import open_parquet
from ingest.recordings.formats.tdms import open_tdms
from ingest.recordings.selection import choose_channels, choose_time
from ingest.recordings.source import (
    HIGHEST_RATE_HZ,
    LOWEST_RATE_HZ,
    ROWS_AT_ONCE,
    ReadOptions,
    Rows,
    Source,
    listed,
    note_once,
)
from ingest.recordings.text.text_file import read_head
from ingest.recordings.time_column import TimeColumn
from ingest.recordings.timing import Resampler, SampleRate, Stretch, estimate_rate

Opener = Callable[[Path, ReadOptions], Source]

_BINARY: dict[bytes, Opener] = {
    b"TDSm": open_tdms,
    b"PAR1": open_parquet,
    b"PK\x03\x04": open_excel,
    b"MATLAB 5.0": open_matlab,
    b"MATLAB 7.3": open_matlab,
}
_TEXT: dict[str, Opener] = {catman.SIGNATURE: catman.open_catman, labview.SIGNATURE: labview.open_labview}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "it is an old or a locked Excel workbook; save it as xlsx or CSV, with no password",
    b"\x1f\x8b": "it is compressed; unpack it first",
}
# Two rates this close are the same rate, written with fewer digits.
SAME_RATE = 0.002


def open_recording(path: Path, drive: Drive, options: ReadOptions) -> "Recording":
    """Open a file as one drive's channels.

    The format is told by the file's first bytes. What is wrong further in is raised by `stretches`.
    """
    with errors_with_path(path):
        return Recording(path, _opener(path, options)(path, options), drive, options)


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
        start = file.read(16)
    for signature, reason in _REFUSED.items():
        if start.startswith(signature):
            raise InputError(reason)
    opener = next((opener for signature, opener in _BINARY.items() if start.startswith(signature)), None)
    if options.sheet is not None and opener not in (open_excel, open_tdms):
        raise InputError("--sheet: only a workbook has sheets, and a TDMS file groups")
    if opener:
        return opener
    if path.suffix.lower() == ".mat" and b"\0" in start:
        return open_matlab  # version 4 has no signature
    first_line = next(line for line in read_head(path) if line.strip()).lstrip('" ')
    return next((opener for signature, opener in _TEXT.items() if first_line.startswith(signature)), open_delimited)


class Recording:
    """An opened file, with its columns matched to a drive's channels and its sample rate found.

    `start_time` is in seconds since 1970, if the file tells. `first_s` is the first row's time on the logger's own
    clock, if there is a column of times. `notes` is complete once the stretches are read.
    """

    def __init__(self, path: Path, source: Source, drive: Drive, options: ReadOptions) -> None:
        self.path = path
        self.notes = source.notes
        self._source, self._options = source, options
        self.first_s: float | None = None
        self._times = choose_time(source.columns, options)
        self._choices = choose_channels(source.columns, self._times, drive, options, self.notes)
        self.channels = [choice.channel for choice in self._choices]
        columns = [source.columns[choice.position] for choice in self._choices]
        self.start_time = columns[0].start_time
        rates = [column.rate_hz for column in columns if column.rate_hz]
        if rates and max(rates) > min(rates) * (1 + 1e-9):
            found = listed([f"{column.name} at {column.rate_hz:g} Hz" for column in columns if column.rate_hz])
            raise InputError(f"the channels differ in rate ({found}); leave some out with --column CHANNEL=none")
        starts = [column.start_time for column in columns if column.start_time is not None]
        if starts and rates and max(starts) - min(starts) > 1 / rates[0]:
            self.notes.append(f"Its channels begin up to {max(starts) - min(starts):.3g} s apart, but are read as one.")
        self._rate = self._choose_rate(self._rate_of_first_rows(), rates[0] if rates else None)
        self.rate_hz = self._rate.rate_hz

    def stretches(self) -> Iterator[Stretch]:
        """Reads the file from its beginning, a piece at a time."""
        with errors_with_path(self.path):
            clock = self._time_column()
            resampler = Resampler(self._rate, self.channels, self.notes)
            without_values = set(self.channels)
            for rows in self._rows():
                values = [
                    column if (choice.gain, choice.shift) == (1, 0) else column * choice.gain + choice.shift
                    for choice, column in zip(self._choices, rows.values[len(self._times) :], strict=True)
                ]
                for name, column in zip(self.channels, values, strict=True):
                    if name in without_values and np.isfinite(column).any():
                        without_values.remove(name)
                if clock:
                    yield from resampler.timed(clock.seconds(rows), values, rows.lines, rows.progress)
                else:
                    yield from resampler.untimed(values, rows.progress)
            if len(without_values) == len(self.channels):
                raise InputError(f"there are no values for {listed(self.channels)}; choose columns with --column")
            if without_values:
                note_once(self.notes, f"There are no values for {listed(sorted(without_values))}.")
            if resampler.gaps:
                note_once(self.notes, f"Gaps in its times: {resampler.gaps}, of {resampler.missing_s:.6g} s in all.")

    def _rows(self) -> Iterator[Rows]:
        chosen = self._times + [choice.position for choice in self._choices]
        return (rows for rows in self._source.read(chosen) if len(rows.lines))

    def _time_column(self) -> TimeColumn | None:
        columns = [self._source.columns[position] for position in self._times]
        return TimeColumn(columns, self._options, self.notes) if columns else None

    def _rate_of_first_rows(self) -> SampleRate | None:
        """The rate that the first rows' times give. Reading them also shows most faults of a file at once."""
        clock = self._time_column()
        times, count = [], 0
        for rows in self._rows():
            count += len(rows.lines)
            if clock:
                times.append(clock.seconds(rows))
            if not clock or count >= ROWS_AT_ONCE // 2:
                break
        if not count:
            raise InputError("it holds no samples")
        if not clock:
            return None
        self.first_s = clock.first_s
        if clock.start_time is not None:
            self.start_time = clock.start_time
        joined = np.concatenate(times)
        rate = estimate_rate(joined)
        if rate is None and count > 1:
            # Within one or two ticks of a coarse clock, any rate fits.
            if self._options.rate_hz is None:
                raise InputError("its times are too coarse to tell the rate; give --rate HZ")
            return SampleRate(self._options.rate_hz, max(float(joined[-1]), count / self._options.rate_hz))
        return rate

    def _choose_rate(self, measured: SampleRate | None, stated_hz: float | None) -> SampleRate:
        """Reconcile the rates that the times, the header and --rate give, and refuse a contradiction."""
        given_hz = self._options.rate_hz
        if measured is None and stated_hz is not None and self._options.columns.get("time") != "none":
            measured = SampleRate(stated_hz)
        if measured is None:
            if (rate_hz := given_hz or stated_hz) is None:
                raise InputError("it has no times; give --rate HZ, or name the time column with --column time=NUMBER")
            measured = SampleRate(rate_hz)
        if not LOWEST_RATE_HZ <= measured.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(
                f"its times give {measured.rate_hz:g} Hz, outside {LOWEST_RATE_HZ:.5f} to {HIGHEST_RATE_HZ:,.0f} Hz; "
                "if they are not in seconds, give their unit, as in --unit time=ms or --unit time=d"
            )
        if stated_hz and self._times and abs(stated_hz / measured.rate_hz - 1) > 0.05 + measured.uncertainty:
            raise InputError(
                f"its header says {stated_hz:g} Hz and its times {measured.rate_hz:g} Hz; "
                "name the channels' own time column with --column time=NUMBER, or give --column time=none"
            )
        if given_hz is None:
            if self._times and measured.rate_hz <= 1 and self._time_is_bare_number():
                self.notes.append("Its times have no unit, and are taken as seconds (see --unit time=ms).")
            return measured
        if abs(given_hz / measured.rate_hz - 1) > SAME_RATE + min(measured.uncertainty, 0.05):
            raise InputError(
                f"--rate {given_hz:g} contradicts the file, which gives {measured.rate_hz:g} Hz; leave --rate out, "
                "give the times' unit as in --unit time=ms, or overrule the file with --column time=none"
            )
        return SampleRate(float(given_hz), measured.tick_s)

    def _time_is_bare_number(self) -> bool:
        column = self._source.columns[self._times[0]]
        return column.content == "number" and not column.unit and "time" not in self._options.units
