"""Rainflow counting, Miner damage and the life of the pinion shaft."""

from drivetrain.fatigue.counter import RainflowCounter

__all__ = ["RainflowCounter"]
