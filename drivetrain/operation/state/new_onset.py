"""Decides whether a tick opens an onset, and dates it."""

import numpy as np

from drivetrain.operation.ratings import Ratings
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state import run
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.onset import JUMP_PCT, Onset, is_outdone
from drivetrain.operation.ticks import LOADED_PCT, Tick


def new_onset(
    memory: MachineState, tick: Tick, samples: SampleBuffer | None, ratings: Ratings, *, stirs: bool
) -> Onset | None:
    """The onset that this tick opens, if any. A jump in torque opens one in place of a weaker one."""
    onset, is_stopped = memory.onset, memory.state == "stopped"
    base_pct = memory.rest_pct if is_stopped and onset is None else memory.settling.earlier_peak_pct
    jump_pct = tick.peak_pct - base_pct
    if not (is_outdone(onset, tick, jump_pct) if onset else stirs or jump_pct >= JUMP_PCT):
        return None
    return Onset(
        _onset_time(memory, tick, samples, ratings, base_pct + LOADED_PCT),
        base_pct,
        memory.rest_pct + LOADED_PCT,
        memory.settling.trough_speed,
        heavy_pct=run.driving_pct(memory),
        is_from_rest=is_stopped,
    )


def _onset_time(
    memory: MachineState, tick: Tick, samples: SampleBuffer | None, ratings: Ratings, level_pct: float
) -> float:
    """The sample at which the torque passed the level, or else where the speed began to rise."""
    if samples is not None and tick.peak_pct > level_pct:
        return samples.first_time_over(level_pct / 100 * np.array(ratings.torques_knm), tick.start)
    if memory.state == "stopping" and not tick.has_torque and not tick.is_speed_value:
        return min(tick.start, max(memory.settling.trough_time, tick.start - run.TROUGH_BEFORE_S))
    return tick.start
