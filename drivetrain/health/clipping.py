"""Finds where a load reaches the end of its channel's range, sample by sample. All limits are chosen."""

import math
from dataclasses import dataclass, replace

import msgspec
import numpy as np

from drivetrain.arrays import Floats, kernel
from drivetrain.block import LOAD_CHANNELS, PINION_SPEED
from drivetrain.description import Mill
from drivetrain.health.sampled.quarantine import Released
from drivetrain.health.status import Cause, Diagnosis
from drivetrain.signals.scaling import range_ends, usual_size

# The status is `clipped` after this long at the end of the range. Time within it takes off a twentieth as much.
CLIPPED_S, RECOVERY = 0.5, 0.05
# Samples at the end of the range that lie closer together than this are one clipping.
_PAUSE_S = 0.01
# With no range configured, a top that is cut off flat gives the end of the range away. It is so many equal samples of
# a noisy signal, over this share of the rated value, that were reached at this share of it in a sample.
_FLAT_TOP_SAMPLES, _FLAT_TOP_OVER, _FLAT_TOP_SLOPE = 4, 1.2, 0.01
# Noise bends the signal by this share of the rated value in turn, in at least this share of the samples.
_SMALLEST_NOISE, _NOISY_SHARE = 3e-4, 0.1

# Columns of the limits, and those of the memory. The columns from STEP to PAUSE are forgotten when a run ends.
USUAL, LOWEST, HIGHEST = range(3)
LAST, STEP, BEND, ARRIVAL, EQUAL, PEAK, PAUSE, NOISE, AT_END, IS_CLIPPED, MEMORY_SIZE = range(11)
_CLIPPING, _BEGINS, _ENDS = range(3)


@dataclass(frozen=True, slots=True)
class Clipping:
    """A real load reached the end of a channel's range at `time`, so its peak was at least what was read."""

    time: float
    channel: str


@dataclass(slots=True)
class Clipped:
    """Samples, cut where a channel's status changes, with what was found in them."""

    parts: list[Released]
    clippings: list[Clipping]
    diagnoses: list[Diagnosis]


class ClippingState(msgspec.Struct):
    memory: Floats = msgspec.field(default_factory=lambda: np.zeros((len(LOAD_CHANNELS), MEMORY_SIZE)))


class ClippingCheck:
    """Sees only samples that are believed, so a gauge that is stuck at its rail is not taken for a clipped load."""

    def __init__(self, mill: Mill, drive: str, state: ClippingState) -> None:
        self._memory, own = state.memory, mill.drives[drive]
        self._limits = np.array([[usual_size(mill, name), *range_ends(own, name)] for name in LOAD_CHANNELS])
        self._memory[[name not in own.channels for name in LOAD_CHANNELS], AT_END:] = 0.0
        self._clipped = tuple(name for row, name in enumerate(LOAD_CHANNELS) if self._memory[row, IS_CLIPPED])

    def feed(self, released: Released) -> Clipped:
        block, found, begin = released.block, Clipped([], [], []), 0
        for offset, row, what in sorted(_find(block.loads, self._memory, self._limits, 1 / block.rate_hz)):
            time, channel = block.time_at(offset), LOAD_CHANNELS[row]
            if what == _CLIPPING:
                found.clippings.append(Clipping(time, channel))
                continue
            found.diagnoses.append(Diagnosis(time, channel, Cause.CLIPPED, time if what == _BEGINS else None))
            if offset > begin:
                found.parts.append(self._part(released, begin, offset))
                begin = offset
            others = tuple(name for name in self._clipped if name != channel)
            self._clipped = (*others, channel) if what == _BEGINS else others
        found.parts.append(self._part(released, begin, len(block)))
        return found

    def end_run(self) -> None:
        self._memory[:, STEP:NOISE] = 0.0

    def _part(self, released: Released, begin: int, end: int) -> Released:
        if not self._clipped and end - begin == len(released.block):
            return released
        block, quality = (
            released.block.part(begin, end),
            msgspec.structs.replace(released.quality, clipped=self._clipped),
        )
        return Released(block, quality) if begin else replace(released, block=block, quality=quality)


@kernel
def _find(loads: Floats, memory: Floats, limits: Floats, step_s: float) -> list[tuple[int, int, int]]:
    """The offset, row and kind of each clipping, and of each beginning and end of the status."""
    notes = [(0, 0, 0) for _ in range(0)]
    for row in range(len(loads)):
        samples, kept = loads[row], memory[row]
        usual, lowest, highest = limits[row, USUAL], limits[row, LOWEST], limits[row, HIGHEST]
        last, step, bend, noise = kept[LAST], kept[STEP], kept[BEND], kept[NOISE]
        peak, at_end, equal, least_bend = kept[PEAK], kept[AT_END], kept[EQUAL], _SMALLEST_NOISE * usual
        for i in range(len(samples)):
            value = samples[i]
            clipped = value <= lowest or value >= highest
            if row == PINION_SPEED or math.isnan(value):
                pass
            elif value != last:
                # Noise turns the curvature round every few samples. No smooth made-up signal does.
                new_bend = value - last - step
                noisy = (new_bend * bend < 0) & (abs(new_bend) > least_bend) & (abs(bend) > least_bend)
                noise = noise * 0.99 + (0.01 if noisy else 1e-30)
                last, step, bend, equal = value, value - last, new_bend, 0.0
                peak = max(abs(value), peak - 1e-5 * usual)
            else:
                if not equal:
                    climbed = step * value > 0 and (step - bend) * value > 0
                    kept[ARRIVAL] = abs(2 * step - bend) if climbed else 0.0
                step, bend, equal = 0.0, 0.0, equal + 1
                is_top = abs(value) >= max(peak, _FLAT_TOP_OVER * usual) and kept[ARRIVAL] > _FLAT_TOP_SLOPE * usual
                clipped = clipped or (noise > _NOISY_SHARE and is_top and equal >= _FLAT_TOP_SAMPLES)
            if clipped:
                if kept[PAUSE] <= 0:
                    notes.append((i, row, _CLIPPING))
                kept[PAUSE], at_end = _PAUSE_S, min(at_end + step_s, 2 * CLIPPED_S)
                if at_end >= CLIPPED_S and not kept[IS_CLIPPED]:
                    kept[IS_CLIPPED] = 1
                    notes.append((i, row, _BEGINS))
            elif at_end > 0:
                at_end -= RECOVERY * step_s
                kept[PAUSE] = kept[PAUSE] - step_s if at_end > 0 else 0.0
                if at_end <= 0 and kept[IS_CLIPPED]:
                    kept[IS_CLIPPED] = 0
                    notes.append((i, row, _ENDS))
        kept[LAST], kept[STEP], kept[BEND], kept[NOISE] = last, step, bend, noise
        kept[PEAK], kept[AT_END], kept[EQUAL] = peak, at_end, equal
    return notes
