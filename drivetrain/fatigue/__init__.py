"""Rainflow counting, Miner damage and the life of the pinion shaft."""

from drivetrain.fatigue.counting.counter import RainflowCounter

__all__ = ["RainflowCounter"]
