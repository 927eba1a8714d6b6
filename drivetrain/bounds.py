"""The allowed range of a parameter."""

from dataclasses import dataclass

from drivetrain.errors import InputError


@dataclass(frozen=True)
class Bounds:
    name: str
    lowest: float
    highest: float

    def check(self, value: float | None) -> None:
        """None stands for a parameter that was left out."""
        if value is not None and not self.lowest <= value <= self.highest:
            raise InputError(f"{self.name}: expected {self.lowest:g} to {self.highest:g}, got {value:g}")
