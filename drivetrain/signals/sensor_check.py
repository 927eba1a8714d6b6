"""Checks each load channel for impossible values, clipping and flat lines.

All of it is decided sample by sample, so nothing depends on the cutting. All thresholds are chosen.
"""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, kernel
from drivetrain.block import LOAD_CHANNELS, MOTOR_TORQUE, PINION_BENDING, PINION_SPEED, PINION_TORQUE, Block
from drivetrain.description import Mill
from drivetrain.signals.results import Clipping, FaultKind, SensorFault
from drivetrain.signals.scaling import possible_values, range_ends, usual_size

FLAT_S = 5.0
FLAT_SAMPLES = 20
# Time at the end of the range adds up, and time within it takes off a twentieth as much.
SATURATED_S = 0.5
RECOVERY = 0.05
CLIP_PAUSE_S = 0.01

# Shares of the rated value.
TURNING_SPEED, DRIVING_TORQUE, SMALLEST_NOISE = 0.05, 0.2, 3e-4

# Columns of `limits`, and those of `memory`. The columns from STEP to CLIP_PAUSE are forgotten when a run ends.
USUAL, LOWEST, HIGHEST, POSSIBLE = range(4)
LAST, STEP, BEND, ARRIVAL, EQUAL, PEAK, CLIP_PAUSE, NOISE, STILL, AT_END, FLAT, SATURATED, MEMORY_SIZE = range(13)
CLIPPING, FLAT_BEGIN, FLAT_END, SATURATION_BEGIN, SATURATION_END = range(5)
_FAULTS: dict[int, tuple[FaultKind, bool, float]] = {
    FLAT_BEGIN: ("flat_line", True, FLAT_S),
    FLAT_END: ("flat_line", False, FLAT_S),
    SATURATION_BEGIN: ("saturation", True, SATURATED_S),
    SATURATION_END: ("saturation", False, SATURATED_S),
}


class SensorState(msgspec.Struct):
    memory: Floats = msgspec.field(default_factory=lambda: np.zeros((len(LOAD_CHANNELS), MEMORY_SIZE)))


class SensorCheck:
    """The stage that finds faults of the load channels."""

    def __init__(self, mill: Mill, drive: str, state: SensorState) -> None:
        self._memory, own = state.memory, mill.drives[drive]
        self._limits = np.array(
            [[usual_size(mill, name), *range_ends(own, name), possible_values(mill, name)[1]] for name in LOAD_CHANNELS]
        )
        self._removed = [row for row, name in enumerate(LOAD_CHANNELS[:PINION_SPEED]) if name not in own.channels]

    def feed(self, block: Block) -> list[SensorFault | Clipping]:
        """Blanks the impossible values in `block`."""
        found = _check(block.loads, self._memory, self._limits, float(block.rate_hz))
        while self._removed:
            row = self._removed.pop()
            for column, ending in ((FLAT, FLAT_END), (SATURATED, SATURATION_END)):
                if self._memory[row, column]:
                    self._memory[row, column] = 0.0
                    found.append((0, row, ending, 0.0))
        return [_note(block, *entry) for entry in sorted(found)]

    def end_run(self) -> None:
        self._memory[:, STEP:NOISE] = 0.0


def _note(block: Block, offset: int, row: int, what: int, value: float) -> SensorFault | Clipping:
    time, channel = block.time_at(offset), LOAD_CHANNELS[row]
    if what == CLIPPING:
        return Clipping(time, channel)
    kind, active, limit = _FAULTS[what]
    return SensorFault(time, channel, kind, active, value, limit, "s")


@kernel
def _check(loads: Floats, memory: Floats, limits: Floats, rate_hz: float) -> list[tuple[int, int, int, float]]:
    """Blank impossible values, in place. Returns (offset, row, what, value) for each note."""
    notes = [(0, 0, 0, 0.0) for _ in range(0)]
    step_s = 1 / rate_hz
    speed = loads[PINION_SPEED]
    turning_rpm = TURNING_SPEED * limits[PINION_SPEED, USUAL]
    flat_samples = max(FLAT_S * rate_hz, FLAT_SAMPLES)
    # Speed comes first, because the others read it.
    for row in range(PINION_SPEED, -1, -1):
        x, kept = loads[row], memory[row]
        usual, possible = limits[row, USUAL], limits[row, POSSIBLE]
        lowest, highest = max(limits[row, LOWEST], -possible), min(limits[row, HIGHEST], possible)
        last, step, bend, noise = kept[LAST], kept[STEP], kept[BEND], kept[NOISE]
        peak, at_end, changed = kept[PEAK], kept[AT_END], False
        least_bend = SMALLEST_NOISE * usual
        for i in range(len(x)):
            value = x[i]
            clipped = not lowest < value < highest
            if clipped:
                if math.isnan(value):
                    continue
                if abs(value) >= possible:
                    x[i], at_end = math.nan, 2 * SATURATED_S
                    if not kept[SATURATED]:
                        kept[SATURATED] = 1
                        notes.append((i, row, SATURATION_BEGIN, at_end))
                    continue
            if row == PINION_SPEED:
                pass
            elif value != last:
                # Noise turns the curvature round every few samples. No smooth made-up signal does.
                new_bend = value - last - step
                noisy = (new_bend * bend < 0) & (abs(new_bend) > least_bend) & (abs(bend) > least_bend)
                noise = noise * 0.99 + (0.01 if noisy else 1e-30)
                last, step, bend = value, value - last, new_bend
                peak = max(abs(value), peak - 1e-5 * usual)
                if not changed:
                    changed, kept[EQUAL], kept[STILL] = True, 0, 0
                    if kept[FLAT]:
                        kept[FLAT] = 0
                        notes.append((i, row, FLAT_END, 0.0))
            else:
                if not kept[EQUAL]:
                    climbed = step * value > 0 and (step - bend) * value > 0
                    kept[ARRIVAL] = abs(2 * step - bend) if climbed else 0.0
                changed, step, bend = False, 0.0, 0.0
                kept[EQUAL] += 1
                had_noise = noise > 0.1
                # With no range configured, a top cut off flat gives the end of the range away.
                is_top = abs(value) >= max(peak, 1.2 * usual) and kept[ARRIVAL] > 0.01 * usual
                clipped = clipped or (had_noise and is_top and kept[EQUAL] >= 4)
                if math.isnan(speed[i]):
                    suspect = had_noise and (
                        abs(loads[MOTOR_TORQUE, i]) > DRIVING_TORQUE * limits[MOTOR_TORQUE, USUAL]
                        or abs(loads[PINION_TORQUE, i]) > DRIVING_TORQUE * limits[PINION_TORQUE, USUAL]
                    )
                else:
                    # A shaft that coasts without load need not bend.
                    coasts = abs(loads[PINION_TORQUE, i]) < DRIVING_TORQUE * limits[PINION_TORQUE, USUAL]
                    suspect = abs(speed[i]) > turning_rpm and (had_noise or (row == PINION_BENDING and not coasts))
                if suspect and not clipped:
                    kept[STILL] += 1
                    if kept[STILL] >= flat_samples and not kept[FLAT]:
                        kept[FLAT] = 1
                        notes.append((i, row, FLAT_BEGIN, kept[STILL] * step_s))
            if clipped:
                if kept[CLIP_PAUSE] <= 0:
                    notes.append((i, row, CLIPPING, value))
                kept[CLIP_PAUSE] = CLIP_PAUSE_S
                at_end = min(at_end + step_s, 2 * SATURATED_S)
                if at_end >= SATURATED_S and not kept[SATURATED]:
                    kept[SATURATED] = 1
                    notes.append((i, row, SATURATION_BEGIN, at_end))
            elif at_end > 0:
                at_end -= RECOVERY * step_s
                kept[CLIP_PAUSE] = kept[CLIP_PAUSE] - step_s if at_end > 0 else 0.0
                if at_end <= 0 and kept[SATURATED]:
                    kept[SATURATED] = 0
                    notes.append((i, row, SATURATION_END, 0.0))
        kept[LAST], kept[STEP], kept[BEND], kept[NOISE] = last, step, bend, noise
        kept[PEAK], kept[AT_END] = peak, at_end
    return notes
