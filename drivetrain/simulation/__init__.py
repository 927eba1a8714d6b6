"""Simulated mills: seeded signals in the published shape of a start, run, stop and barring."""

from drivetrain.simulation.behaviour import Behaviour, healthy, surveyed
from drivetrain.simulation.blocks import SimulatedBlock, duration_s, simulate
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
    "duration_s",
    "healthy",
    "scenario",
    "simulate",
    "surveyed",
    "true_start",
]
