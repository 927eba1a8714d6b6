"""A mill that obeys its equations of motion, the instruments that watch it, and the truth about both."""

from drivetrain.simulation.dynamics.instruments import Instruments
from drivetrain.simulation.dynamics.machine import Machine
from drivetrain.simulation.dynamics.spread import Specimen, draw
from drivetrain.simulation.dynamics.stream import duration_s, simulate
from drivetrain.simulation.dynamics.truth import Truth

__all__ = ["Instruments", "Machine", "Specimen", "Truth", "draw", "duration_s", "simulate"]
