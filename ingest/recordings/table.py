"""A file's columns, matched to a drive's channels, and read as rows in order of time and in the configured units."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from drivetrain.description import Drive
from drivetrain.errors import InputError
from ingest.recordings import quality
from ingest.recordings.backsteps import in_order
from ingest.recordings.historian.tags import has_paired_times, listed_tags, merged, with_only_tag
from ingest.recordings.selection import LEFT_OUT, ChannelColumn, choose_channels, choose_time, find_column
from ingest.recordings.source import ReadOptions, Rows, Source, listed, note_once
from ingest.recordings.time_column import TimeColumn


@dataclass(frozen=True, slots=True)
class _Series:
    """Channels that share their times. In a table that lists tags, `tag` is the tags' column and the word in it."""

    times: list[int]
    choices: list[ChannelColumn]
    tag: tuple[int, str] | None = None


class Table:
    """`clocks` has the clock of each channel that has times, once some rows have been read."""

    def __init__(self, source: Source, drive: Drive, options: ReadOptions) -> None:
        tags = listed_tags(source)
        self._source = source = with_only_tag(source, tags[0]) if len(tags) == 1 else source
        self._options, self._notes, columns = options, source.notes, source.columns
        self.clocks: dict[str, TimeColumn] = {}
        # The seconds in one unit of times that state none, where --rate tells it.
        self.time_scale: float | None = None
        # For each channel, the values that its flags leave out, and those that they keep by a doubtful 1.
        self._flagged: Counter[str] = Counter()
        self._doubtful: Counter[str] = Counter()
        self._is_paired = "time" not in options.columns and has_paired_times(source)
        if len(tags) > 1 and (found := quality.long_columns(columns)):
            if not (times := choose_time(columns, replace(options, columns=_only_time(options)))):
                raise InputError("it lists tags, but has no times; name their column with --column time=NUMBER")
            of_tags = choose_channels(tags, [], drive, options, self._notes, noun="tag")
            self.choices = [replace(choice, position=found[1]) for choice in of_tags]
            self._series = [
                _Series(times, [choice], (found[0], tags[of_tag.position].alias))
                for choice, of_tag in zip(self.choices, of_tags, strict=True)
            ]
        elif self._is_paired:
            dated = [at for at, column in enumerate(columns) if column.content in ("utc", "local")]
            self.choices = choose_channels(columns, dated, drive, options, self._notes)
            self._series = [_Series([choice.position - 1], [choice]) for choice in self.choices]
        else:
            times = choose_time(columns, options)
            self.choices = choose_channels(columns, times, drive, options, self._notes)
            self._series = [_Series(times, self.choices)]
        self.columns = [columns[choice.position] for choice in self.choices]
        self.has_times, self.is_merged = bool(self._series[0].times), len(self._series) > 1
        self._flags = {choice.channel: at for choice in self.choices if (at := self._flag_of(choice)) is not None}

    def rows(self) -> Iterator[Rows]:
        """From the file's beginning: the seconds since its first row if it has times, and then each channel."""
        self._flagged.clear()
        self._doubtful.clear()
        without_values = {choice.channel for choice in self.choices}
        series = [self._read(each) for each in self._series]
        first: float | None = None
        for rows in merged(series) if self.is_merged else series[0]:
            for choice, values in zip(self.choices, rows.values[self.has_times :], strict=True):
                if choice.channel in without_values and np.isfinite(values).any():
                    without_values.remove(choice.channel)
            if self.is_merged:
                first = float(rows.values[0][0]) if first is None else first
                rows = rows.with_times(rows.values[0] - first)
            yield rows
        self._note_missing(without_values)

    def _flag_of(self, choice: ChannelColumn) -> int | None:
        wanted, columns = self._options.columns.get("quality"), self._source.columns
        if wanted is None:
            return quality.flag_of(columns, choice.position)
        if wanted != LEFT_OUT:
            at = find_column(columns, "quality", wanted)
            if columns[at].content not in ("word", "number"):
                raise InputError(f"--column quality={wanted}: expected 1 and 0; name a column of words `quality`")
            return at
        return None

    def _read(self, series: _Series) -> Iterator[Rows]:
        pieces = self._converted(series)
        if not series.times:
            return pieces
        clock = TimeColumn(self._source.columns, series.times, self._options, self._notes, self.time_scale)
        self.clocks |= {choice.channel: clock for choice in series.choices}
        ordered = in_order(map(clock.timed, pieces), self._notes)
        if self.is_merged:
            # Tags begin at different times, so they meet on the clock itself.
            return (rows.with_times(np.round(rows.values[0] + clock.first_s, 6)) for rows in ordered)
        return ordered

    def _converted(self, series: _Series) -> Iterator[Rows]:
        source, own = self._source, series.times + [choice.position for choice in series.choices]
        flags = {each.channel: self._flags[each.channel] for each in series.choices if each.channel in self._flags}
        extra = list(dict.fromkeys([*flags.values(), *(series.tag or ())[:1]]))
        for rows in source.read(own + extra):
            if series.tag:
                rows = rows.only(rows.values[-1] == source.words.number_of(series.tag[1]))
            elif self._is_paired:
                # The columns of a tag with few changes end early.
                rows = rows.only(np.isfinite(rows.values[0]) | np.isfinite(rows.values[1]))
            values = rows.values[: len(own)]
            for at, choice in enumerate(series.choices, len(series.times)):
                is_valid = ~np.isinf(values[at])
                if (flag := flags.get(choice.channel)) is not None:
                    flagged = rows.values[len(own) + extra.index(flag)], source.columns[flag], source.words
                    good = quality.good_rows(*flagged)
                    self._doubtful[choice.channel] += quality.doubtful_rows(*flagged)
                    self._flagged[choice.channel] += int(np.sum(~good & np.isfinite(values[at])))
                    is_valid &= good
                    if rows.blanks:
                        rows.blanks[at] = rows.blanks[at] & good
                if (choice.gain, choice.shift) != (1, 0):
                    values[at] = values[at] * choice.gain + choice.shift
                values[at] = values[at] if is_valid.all() else np.where(is_valid, values[at], np.nan)
            if len(rows.lines):
                yield Rows(values, rows.lines, rows.progress, rows.blanks and rows.blanks[: len(own)])

    def _note_missing(self, without_values: set[str]) -> None:
        for name, count in (+self._flagged).items():
            flag = self._source.columns[self._flags[name]].name
            if name in without_values:
                raise InputError(
                    f"its column {flag!r} marks all values of {name} as not valid; "
                    "if that is not what it means, give --column quality=none"
                )
            if 0 < self._doubtful[name] < count and "quality" not in self._options.columns:
                raise InputError(
                    f"its column {flag!r} marks most values of {name} as not valid, unless its 1 means bad; give "
                    f"--column quality={self._flags[name] + 1} if 1 is good, or --column quality=none to ignore it"
                )
            note_once(self._notes, f"Values of {name} that {flag!r} marks as not valid are left out: {count:,}.")
        if len(without_values) == len(self.choices):
            raise InputError(f"there are no values for {listed(sorted(without_values))}; choose columns with --column")
        if without_values:
            note_once(self._notes, f"There are no values for {listed(sorted(without_values))}.")


def _only_time(options: ReadOptions) -> dict[str, str]:
    return {name: wanted for name, wanted in options.columns.items() if name == "time"}
