"""The `[reports]` table."""

import re
from typing import Self

from pydantic import model_validator

from alarms.delivery.settings import check_addresses
from drivetrain.description.table import Table


class Reports(Table):
    """Who gets each report. `at` is the time on the site's clock, on the day after the period."""

    daily: list[str] = []
    weekly: list[str] = []
    monthly: list[str] = []
    at: str = "06:00"

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        for period in ("daily", "weekly", "monthly"):
            check_addresses(period, getattr(self, period))
        if not re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9]", self.at):
            raise ValueError(f"at: expected a time such as 06:00, got {self.at[:20]!r}")
        return self
