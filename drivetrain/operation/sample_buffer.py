"""The last second or so of samples, for lead-in and for shocks that are recognised once they have passed."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.block import LOAD_CHANNELS, TIME_TOLERANCE_S

LEAD_S = 1.2
_LEAST_LEAD_SAMPLES = 12


class SampleBuffer(msgspec.Struct):
    """Samples are numbered as in their run. `loads` begins with sample `first`, and ticks have reached `done`.

    Only those from `kept` up to `done` can be read. What else `loads` holds depends on the cutting of the signal.
    """

    origin: float
    rate_hz: float
    first: int
    kept: int
    done: int
    loads: Singles = msgspec.field(default_factory=lambda: np.empty((len(LOAD_CHANNELS), 0), np.float32))

    @property
    def end(self) -> int:
        return self.first + int(self.loads.shape[1])

    @property
    def lead(self) -> int:
        return max(round(LEAD_S * self.rate_hz), _LEAST_LEAD_SAMPLES)

    def time_of(self, sample: int) -> float:
        return self.origin + sample / self.rate_hz

    def sample_at(self, time: float) -> int:
        """The first sample that can be read at or after `time`, or else `done`."""
        return min(max(math.ceil((time - self.origin - TIME_TOLERANCE_S) * self.rate_hz), self.kept), self.done)

    def between(self, begin: int, end: int) -> Singles:
        return self.loads[:, begin - self.first : end - self.first]

    def extend(self, loads: Floats) -> None:
        with np.errstate(over="ignore"):
            self.loads = np.concatenate((self.loads, loads), axis=1, dtype=np.float32)

    def trim(self) -> None:
        self.loads, self.first = self.loads[:, self.kept - self.first :].copy(), self.kept
