"""Captures the waveform of steady running when an alarm on it is raised. Peaks have captures of their own."""

from collections.abc import Iterable

import msgspec
import numpy as np

from alarms.finding import Finding
from drivetrain.block import Block
from drivetrain.operation.results import WaveformPart

CAPTURED_RULES = frozenset(("bending_range", "alignment_change", "torque_oscillation"))
# These conditions have held for seconds and go on. Samples from before the finding may have passed already.
BEGINS_AFTER_S, CAPTURED_S = 1.0, 2.0


class AlarmCaptureState(msgspec.Struct, omit_defaults=True):
    # The severity at which each of those rules stands, and the times of the captures that are not complete.
    standing: dict[str, str] = {}
    open: list[float] = []


class AlarmCapture:
    """One capture for each alarm, and one more if it becomes critical."""

    def __init__(self, state: AlarmCaptureState) -> None:
        self._state = state

    def follow(self, findings: Iterable[Finding]) -> None:
        state = self._state
        for finding in findings:
            if finding.rule not in CAPTURED_RULES:
                continue
            before = state.standing.pop(finding.rule, None)
            if finding.reading:
                severity = state.standing[finding.rule] = finding.reading.severity
                if before not in (severity, "critical") and finding.time not in state.open:
                    state.open.append(finding.time)

    def feed(self, block: Block) -> list[WaveformPart]:
        """Call it once the block's own findings have been followed."""
        parts = []
        for time in list(self._state.open):
            begin, end = (block.offset_at(time + BEGINS_AFTER_S + after_s) for after_s in (0, CAPTURED_S))
            if (loads := block.loads[:, max(begin, 0) : max(end, 0)]).size:
                with np.errstate(over="ignore"):
                    singles = loads.astype(np.float32)
                parts.append(WaveformPart(time, "alarm", block.time_at(max(begin, 0)), block.rate_hz, singles))
            # A time that lies ahead is from before the sender's clock was set back.
            if end <= len(block) or time > block.end + BEGINS_AFTER_S:
                self._state.open.remove(time)
        return parts
