"""The fading count by which a channel's repairs become a fault of its link."""

import math

import msgspec

# Repairs in about a minute.
MANY_REPAIRS, FEW_REPAIRS = 10.0, 5.0
FADING_S = 60.0


class RepairCount(msgspec.Struct):
    """The recent repairs of one channel, as they stood at sample `at` of the run."""

    count: float = 0.0
    at: int = 0
    too_many: bool = False

    def fade_to(self, sample: int, rate_hz: float) -> None:
        self.count *= math.exp(-max(sample - self.at, 0) / (FADING_S * rate_hz))
        self.at = sample

    def few_from(self, rate_hz: float) -> int:
        """The sample from which there are few, unless more come."""
        return self.at + math.ceil(FADING_S * rate_hz * math.log(max(self.count / FEW_REPAIRS, 1.0)))
