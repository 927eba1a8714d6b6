"""What a sender says, once it has been checked."""

import msgspec

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from drivetrain.operation.results import EventType
from storage.tables.rejects import Kind

MOST_BYTES = 8 * 2**20
MOST_SAMPLES = 250_000
MOST_CHANNELS = 32
MOST_NESTING = 16
RATES_HZ = (0.01, 100_000.0)
LONGEST_BLOCK_S = 86_400
# How far a time may be ahead of the server's clock.
CLOCK_LEAD_S = 300.0


class Refusal(InputError):
    """A message cannot be used. It is acknowledged all the same, and listed with its cause among the rejects."""

    def __init__(self, kind: Kind, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


class Samples(msgspec.Struct, frozen=True):
    """Channels of one length, in their configured units. NaN is a missing sample."""

    time: float
    rate_hz: float
    channels: dict[str, Floats]
    stream: str | None = None
    index: int | None = None
    last: bool = False

    @property
    def length(self) -> int:
        return next(map(len, self.channels.values()), 0)

    @property
    def end(self) -> float:
        return self.time + self.length / self.rate_hz


class Values(msgspec.Struct, frozen=True):
    """Slow readings of one time, in their configured units. NaN is a null."""

    time: float
    values: dict[str, float]


class Event(msgspec.Struct, frozen=True):
    """Something that the starter did, or work that was done on the mill."""

    time: float
    type: EventType


Message = Samples | Values | Event
