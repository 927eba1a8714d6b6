"""Analogue low-pass filters, and what a logger reads behind one whose input comes in held samples."""

import math
from typing import Literal

import numpy as np

from drivetrain.arrays import Floats, kernel

FilterKind = Literal["butterworth", "bessel", "chebyshev"]
CHEBYSHEV_RIPPLE_DB = 0.5
# The logger's instants are placed to this fraction of an input sample.
_PHASES = 256
# In time constants of the slowest pole.
_MEMORY = 8


def poles_of(kind: FilterKind, order: int, cutoff_hz: float) -> np.ndarray:
    """In rad/s. The gain is 3 dB under that of a constant at `cutoff_hz`."""
    angles = np.pi * (np.arange(order) + 0.5) / order
    if kind == "bessel":
        terms = [math.comb(order + k, k) * math.perm(order, k) / 2**k for k in range(order + 1)]
        poles = np.roots(terms).astype(complex)
    elif kind == "chebyshev":
        spread = math.asinh(1 / math.sqrt(10 ** (CHEBYSHEV_RIPPLE_DB / 10) - 1)) / order
        poles = -math.sinh(spread) * np.sin(angles) + 1j * math.cosh(spread) * np.cos(angles)
    else:
        poles = -np.sin(angles) + 1j * np.cos(angles)
    trials = np.geomspace(5, 0.5, 2000)
    gains = np.abs(np.prod(poles / (poles - 1j * trials[:, None]), axis=1))
    corner = np.interp(math.sqrt(0.5), np.maximum.accumulate(gains), trials)
    scaled: np.ndarray = poles * 2 * np.pi * cutoff_hz / corner
    return scaled


def step_response(poles: np.ndarray, seconds: Floats) -> Floats:
    """By partial fractions. It is 0 before the step, and ends at 1."""
    response = np.ones(seconds.shape)
    for index, pole in enumerate(poles):
        others = np.delete(poles, index)
        response -= (np.prod(others / (others - pole)) * np.exp(pole * np.maximum(seconds, 0))).real
    return response


class HeldFilter:
    """Each input sample is a step up and a step down, so the output at any instant is a weighted sum of them.

    `delay_s` is that of the whole chain at low frequencies. It is never less than the hold and the filter take.
    """

    def __init__(self, poles: np.ndarray, input_hz: float, delay_s: float) -> None:
        own_s = float(-np.sum(1 / poles).real) + 0.5 / input_hz
        self._input_hz, self._wait_s = input_hz, max(delay_s - own_s, 0.0)
        self.delay_s = own_s + self._wait_s
        taps = math.ceil(_MEMORY / -poles.real.max() * input_hz) + 1
        self.lasts_s = self._wait_s + taps / input_hz
        ages_s = (np.arange(taps)[::-1] + (np.arange(_PHASES)[:, None] + 0.5) / _PHASES) / input_hz
        weights = step_response(poles, ages_s) - step_response(poles, ages_s - 1 / input_hz)
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        # The deviation of white noise behind the filter, over that in front.
        self.noise_gain = math.sqrt(np.mean(np.sum(self._weights**2, axis=1)))
        self._kept: Floats | None = None

    def read(self, rows: Floats, first: int, seconds: Floats) -> Floats:
        """`rows` go on from those of the last call, at input sample `first`. `seconds` lie within their span."""
        kept = math.ceil(self.lasts_s * self._input_hz) + 2
        joined = np.concatenate([rows[:, :1].repeat(kept, axis=1) if self._kept is None else self._kept, rows], axis=1)
        self._kept, read = joined[:, -kept:], np.empty((len(rows), len(seconds)))
        weigh(joined, self._weights, (seconds - self._wait_s) * self._input_hz - (first - kept), read)
        return read


@kernel
def weigh(rows: Floats, weights: Floats, places: Floats, read: Floats) -> None:
    """At each place, the sum of the samples up to it, by the weights for the fraction of a sample that has passed."""
    phases, taps = weights.shape
    for at in range(len(places)):
        newest = min(max(int(places[at]), taps - 1), rows.shape[1] - 1)
        own = weights[min(max(int((places[at] - newest) * phases), 0), phases - 1)]
        for row in range(len(rows)):
            window, total = rows[row, newest + 1 - taps :], 0.0
            for tap in range(taps):
                total += own[tap] * window[tap]
            read[row, at] = total
