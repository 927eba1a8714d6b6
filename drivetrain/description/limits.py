"""Alarm limits that a mill sets in place of the defaults."""

from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.table import Positive, Table


class Limit(Table):
    """A mill's own limits for one rule, in the rule's unit. What is left out keeps its default."""

    warning: Positive | None = None
    critical: Positive | None = None
    delay_s: float | None = Field(None, ge=0, le=86_400)
    deadband_pct: float | None = Field(None, ge=0, le=90)
    # For the second figures: the remaining life in fatigue_life, and the motor shaft in torque_oscillation.
    warning_years: Positive | None = None
    critical_years: Positive | None = None
    motor_warning: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.warning is not None and self.critical is not None and self.warning > self.critical:
            raise ValueError(f"warning: expected at most the critical limit, {self.critical:g}")
        return self
