"""Simulated mills: timelines, faults, and drawn curves of an exact shape. `dynamics` plays them by the equations."""

from drivetrain.simulation.behaviour import Behaviour, healthy, surveyed
from drivetrain.simulation.blocks import SimulatedBlock, drawn_blocks, duration_s
from drivetrain.simulation.faults import FAULTS, Fault, scenario
from drivetrain.simulation.start import TrueShock, TrueStart, true_start
from drivetrain.simulation.timeline import Barring, Mark, Pause, Rest, Run, Step

__all__ = [
    "FAULTS",
    "Barring",
    "Behaviour",
    "Fault",
    "Mark",
    "Pause",
    "Rest",
    "Run",
    "SimulatedBlock",
    "Step",
    "TrueShock",
    "TrueStart",
    "drawn_blocks",
    "duration_s",
    "healthy",
    "scenario",
    "surveyed",
    "true_start",
]
