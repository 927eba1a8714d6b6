"""What is done about one edge: all channels are judged together, and the errors among them are bridged."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import MOTOR_TORQUE, PINION_SPEED, PINION_TORQUE
from drivetrain.signals.despiking import edges, witnesses
from drivetrain.signals.despiking import verdict as despiking
from drivetrain.signals.despiking.bursts import burst, shared_burst, with_tail
from drivetrain.signals.despiking.dropouts import dropouts
from drivetrain.signals.despiking.excursions import Excursion, Stretch, excursions
from drivetrain.signals.despiking.real_loads import BRIEFEST_SWING_S, Setting
from drivetrain.signals.despiking.recurrence import REMEMBERED_PULSES, STANDSTILL, Pulse, Turn
from drivetrain.signals.despiking.second_look import rebounds, was_real
from drivetrain.signals.despiking.trace import EDGE_S, Trace
from drivetrain.signals.despiking.verdict import Verdict

# The raw samples of a repair reach this far to either side.
RAW_MARGIN_S = 0.02
# The largest value that a repair's record can hold.
LARGEST = 1e30


class Mark(msgspec.Struct):
    """A repair, or a doubt if it has no `kind`. `first` and `raw_first` are samples of the run."""

    first: int
    row: int
    samples: int
    worst_value: float
    kind: str | None = None
    raw_first: int = 0
    raw: tuple[float, ...] = ()
    repaired: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Channels:
    """By row of a block: the rated values, the ends of the stated ranges, and the rows that are despiked."""

    usual: Floats
    ranges: list[tuple[float, float]]
    despiked: list[int]
    has_clutch: bool


class Scene:
    """The samples around an edge at column `at` of `loads`, whose column 0 is sample `first` of the run."""

    def __init__(self, loads: Floats, at: int, first: int, rate_hz: float, channels: Channels) -> None:
        self._loads, self._at, self._first, self._rate_hz, self._channels = loads, at, first, rate_hz, channels
        self._shares = np.clip(loads / channels.usual[:, None], -LARGEST, LARGEST)
        is_measured = np.isfinite(loads[:, at])
        rows = [row for row in sorted({0, 1, 2, *channels.despiked}) if is_measured[row]]
        self._traces = {row: Trace(self._shares[row].copy(), at, rate_hz) for row in rows}
        speeds = np.abs(self._shares[PINION_SPEED, :at])
        self._speed = float(speeds.mean())

    def settle(self, memory: Floats, pulses: list[Pulse]) -> list[Mark]:
        """Bridge the errors in place, and tell the screen's `memory` how far each channel has been judged."""
        calm, now = round(EDGE_S * self._rate_hz), self._first + self._at
        found: dict[int, list[Excursion]] = {}
        for row in self._channels.despiked:
            kept, trace = memory[row], self._traces.get(row)
            limit = _least_edge(kept)
            if now < kept[edges.JUDGED_UNTIL]:
                limit = max(limit, kept[edges.JUDGED_EDGE])
            if trace and trace.bends[trace.onset : self._at + trace.width].max() > 0.99 * limit:
                found[row] = self._excursions(row, memory)
                kept[edges.JUDGED_UNTIL], kept[edges.JUDGED_EDGE] = now + calm, 2 * trace.edge

        marks: list[Mark] = []
        bridged: list[Stretch] = []
        raw, unrepaired = dict(self._traces), memory.copy()

        def repair(row: int, stretch: Stretch, kind: str) -> None:
            stretch = with_tail(stretch, self._traces[row]) if kind == "hash" else stretch
            marks.append(self._bridge(row, stretch, kind, int(memory[row, edges.REPAIRED_UNTIL]) - self._first))
            bridged.append(stretch)
            found.pop(row, None)
            memory[row, [edges.REPAIRED_UNTIL, edges.JUDGED_UNTIL]] = self._first + stretch.last
            memory[row, edges.JUDGED_EDGE] = math.inf

        for row, stretch, kind in self._plain_errors(list(found)):
            if self._first + stretch.peak >= memory[row, edges.REPAIRED_UNTIL]:
                repair(row, stretch, kind)
        turn = Turn(list(pulses), self._first, 60 * self._rate_hz / self._channels.usual[PINION_SPEED], self._speed)
        for row, each in found.items():
            if each and (one := min(each, key=lambda one: one.end)).may_be_impact:
                pulses.append(Pulse(self._first + one.peak, row, one.height, self._speed))
        pulses[:] = pulses[-3 * REMEMBERED_PULSES :]
        # An error on one channel may be the evidence that another was waiting for.
        while error := self._next_error(found, bridged, turn, memory):
            repair(*error)
            found |= self._twins(error[1], [*found, *(mark.row for mark in marks)], memory)
        if self._were_real([mark.row for mark in marks], bridged, raw):
            while marks:
                self._take_back(marks.pop(), raw)
            memory[:], bridged = unrepaired, []
        # What follows a calm has an edge of its own, and is judged there.
        for row, each in found.items():
            found[row] = [one for one in each if one.shape == "plateau" or all(one.end <= other.end for other in each)]
        while doubt := self._first_with(Verdict.DOUBTFUL, found, bridged, turn):
            row, excursion, _ = doubt
            worst = self._worst(row, excursion)
            if self._first + excursion.begin >= memory[row, edges.DOUBTED_UNTIL]:
                marks.append(Mark(self._first + excursion.first, row, excursion.last - excursion.first, worst))
                memory[row, edges.DOUBTED_UNTIL] = self._first + excursion.end + calm
            del found[row]
        return marks

    def _were_real(self, rows: list[int], bridged: list[Stretch], raw: dict[int, Trace]) -> bool:
        """A second look at the repairs of these rows, unless the link has failed on both shafts."""
        if len(rows) == 1 and was_real(rows[0], bridged[0], raw, self._traces[rows[0]]):
            return True
        is_unwitnessed = self._channels.has_clutch or MOTOR_TORQUE not in raw
        if not (is_unwitnessed and PINION_TORQUE in rows) or MOTOR_TORQUE in rows:
            return False
        return rebounds(bridged[rows.index(PINION_TORQUE)], raw[PINION_TORQUE], self._traces[PINION_TORQUE])

    def _take_back(self, mark: Mark, raw: dict[int, Trace]) -> None:
        first = mark.raw_first - self._first
        self._loads[mark.row, first : first + len(mark.raw)] = mark.raw
        self._traces[mark.row] = raw[mark.row]

    def _excursions(self, row: int, memory: Floats) -> list[Excursion]:
        return [each for each in excursions(self._traces[row]) if self._is_unrepaired(row, each, memory)]

    def _is_unrepaired(self, row: int, found: Stretch, memory: Floats) -> bool:
        """Its peak is a measured sample, which no earlier bridge has replaced."""
        first = max(found.first, memory[row, edges.REPAIRED_UNTIL] - self._first)
        return bool(first <= found.peak < found.last and self._traces[row].is_measured[found.peak])

    def _twins(self, error: Stretch, judged: list[int], memory: Floats) -> dict[int, list[Excursion]]:
        """Brief pulses with the edges of an error, where the screen is later, or deafened by a real blow."""
        twins = {}
        for row in self._channels.despiked:
            trace, limit = self._load_traces.get(row), _least_edge(memory[row])
            if trace and row not in judged and trace.edge > limit:
                brief = (each for each in self._excursions(row, memory) if each.width_s < BRIEFEST_SWING_S)
                twins[row] = [each for each in brief if self._has_same_edges(each, error)]
        return twins

    def _next_error(
        self, found: dict[int, list[Excursion]], bridged: list[Stretch], turn: Turn, memory: Floats
    ) -> tuple[int, Stretch, str] | None:
        if error := self._first_with(Verdict.ERROR, found, bridged, turn):
            row, excursion, setting = error
            return row, excursion, despiking.kind_of(excursion, self._traces[row], on_rail=setting.on_rail)
        for row, trace in self._load_traces.items():
            if row in found:
                each = burst(trace, witnesses.bends_beside(row, self._load_traces)) or shared_burst(trace, bridged)
                if each and self._is_unrepaired(row, each, memory):
                    return row, each, "hash"
        return None

    def _has_same_edges(self, one: Stretch, other: Stretch) -> bool:
        slack = EDGE_S * self._rate_hz / 2
        return abs(one.begin - other.begin) <= slack and abs(one.end - other.end) <= 2 * slack

    def _plain_errors(self, rows_with_edges: list[int]) -> list[tuple[int, Stretch, str]]:
        """Those that are known without an excursion: dropouts, and errors that the end of the samples cuts off."""
        traces, may_slip = self._load_traces, self._channels.has_clutch
        rows = [row for row in self._channels.despiked if row in traces]
        errors = [(row, each, "zero") for row, each in dropouts(rows, traces, may_slip=may_slip).items() if row in rows]
        if not np.isfinite(self._loads[:, -1]).any():
            ends = (
                (row, witnesses.cut_off_error(row, traces, may_slip=may_slip)) for row in rows if row in rows_with_edges
            )
            errors += [(row, each, "rail") for row, each in ends if each]
        return errors

    @property
    def _load_traces(self) -> dict[int, Trace]:
        return {row: trace for row, trace in self._traces.items() if row != PINION_SPEED}

    def _first_with(
        self, verdict: Verdict, found: dict[int, list[Excursion]], bridged: list[Stretch], turn: Turn
    ) -> tuple[int, Excursion, Setting] | None:
        loads = self._load_traces
        for row, candidates in found.items():
            lowest, highest = self._channels.ranges[row]
            for each in candidates:
                # The live signal between two spells on a rail is no error.
                if not lowest < each.level_before * self._channels.usual[row] < highest:
                    continue
                setting = Setting(
                    traces=loads if row in loads else {row: self._traces[row]},
                    link_failed=any(self._has_same_edges(each, other) for other in bridged),
                    stands_still=self._speed < STANDSTILL,
                    may_slip=self._channels.has_clutch,
                    recurs=turn.is_tooth(row, each, found),
                    on_rail=not lowest < self._loads[row, each.peak] < highest,
                )
                if despiking.judge(row, each, setting) is verdict:
                    return row, each, setting
        return None

    def _worst(self, row: int, found: Stretch) -> float:
        return max(-LARGEST, min(float(self._traces[row].values[found.peak] * self._channels.usual[row]), LARGEST))

    def _bridge(self, row: int, found: Stretch, kind: str, raw_from: int) -> Mark:
        """A straight line, with the other shaft's swing on it where that is known.

        The samples before column `raw_from` may belong to an earlier repair.
        """
        trace, loads = self._traces[row], self._loads[row]
        first, last, margin = max(found.first, raw_from), found.last, trace.count(RAW_MARGIN_S)
        measured = first + np.flatnonzero(trace.is_measured[first:last])
        begin, end = int(measured[0]), int(measured[-1]) + 1
        raw_from = max(begin - margin, raw_from)
        known = raw_from + np.flatnonzero(trace.is_measured[raw_from : end + margin])
        raw = tuple(loads[known[0] : known[-1] + 1].tolist())
        mark = Mark(
            self._first + begin, row, end - begin, self._worst(row, found), kind, self._first + int(known[0]), raw
        )

        guide = witnesses.guide(row, found, self._load_traces) if row != PINION_SPEED else None
        course = guide.values[first - 1 : last + 1] if guide else np.zeros(last - first + 2)
        from_value = trace.values[first - 1] - course[0]
        to_value = trace.values[last] - course[-1] if trace.is_measured[found.end :].any() else from_value
        line = course + np.linspace(from_value, to_value, len(course))
        # A shaft that lags its guide is far from it at one end. That must not make a peak that neither shows.
        shown = np.append(course + min(from_value, to_value, key=abs), line[[0, -1]])
        line = np.clip(line, shown.min(), shown.max())
        self._shares[row, measured] = line[measured - first + 1]
        loads[measured] = self._shares[row, measured] * self._channels.usual[row]
        mark.repaired = tuple(loads[known[0] : known[-1] + 1].tolist())
        self._traces[row] = Trace(self._shares[row], self._at, self._rate_hz)
        return mark


def _least_edge(kept: Floats) -> float:
    """From a channel's row of the screen's memory."""
    return max(edges.EDGE_OVER_ROUGHNESS * math.sqrt(kept[edges.ROUGHNESS]), edges.SMALLEST_EDGE)
