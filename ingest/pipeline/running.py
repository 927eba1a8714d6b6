"""The rules that apply while a drive runs steadily."""

import msgspec

from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.description import Mill
from drivetrain.description.limits import Limit
from drivetrain.operation.results import Figure

# The bending range is a mean over this long, so the first one that is free of the old alignment comes this much later.
SETTLING_S = 10.0
# A very well aligned shaft bends so little that half as much again is still nothing.
LEAST_BASELINE_MPA = 5.0
MOTOR_OSCILLATION_WARNING_PCT = 35.0


class RunningState(msgspec.Struct):
    # Alignments whose bending range has not been measured yet, and the range after the last one that has.
    alignments: list[float] = []
    aligned_at: float | None = None
    aligned_range_mpa: float | None = None


class Running:
    def __init__(self, mill: Mill, drive: str, state: RunningState, watch: Watch) -> None:
        self._state, self._watch = state, watch
        self._bending = limits_for("bending_range", mill, drive)
        self._alignment = limits_for("alignment_change", mill, drive)
        pinion = limits_for("torque_oscillation", mill, drive)
        motor_pct = mill.limits.get("torque_oscillation", Limit()).motor_warning or MOTOR_OSCILLATION_WARNING_PCT
        motor = pinion.changed(min(motor_pct, pinion.critical or motor_pct), pinion.critical)
        self._oscillation = {
            "pinion_oscillation": (pinion, "pinion torque"),
            "motor_oscillation": (motor, "motor torque"),
        }

    def judge(self, figure: Figure) -> None:
        if figure.name == "bending_range":
            self._watch.observe(self._bending, figure.time, figure.value)
            self._judge_alignment(figure)
        elif figure.name in self._oscillation:
            limits, what = self._oscillation[figure.name]
            self._watch.observe(limits, figure.time, figure.value, what, facet=figure.name)

    def pause(self) -> None:
        for limits in (self._bending, self._alignment, self._oscillation["pinion_oscillation"][0]):
            self._watch.pause(limits)

    def aligned(self, time: float) -> None:
        state = self._state
        if state.aligned_at is None or time > state.aligned_at:
            state.alignments = sorted({*state.alignments, time})[-16:]

    def _judge_alignment(self, figure: Figure) -> None:
        state = self._state
        if state.alignments and state.alignments[0] <= figure.time:
            if figure.time < state.alignments[0] + SETTLING_S:
                return
            state.aligned_at, state.aligned_range_mpa = state.alignments.pop(0), figure.value
        if state.aligned_range_mpa is not None:
            growth_pct = 100 * (figure.value / max(state.aligned_range_mpa, LEAST_BASELINE_MPA) - 1)
            what = f"{figure.value:.0f} MPa against {state.aligned_range_mpa:.0f} MPa"
            self._watch.observe(self._alignment, figure.time, growth_pct, what)
