"""Finds the speed that a spectrum's own peaks show, for where the tacho is a little off. All limits are chosen.

Half a percent is nothing to health, but it moves a mesh at 200 Hz by eight lines.
"""

from collections.abc import Sequence

import numpy as np

# A speed that is further off is a fault of its sensor. The search goes in these steps, as shares of the speed.
_WIDEST_ERROR, _STEP = 0.08, 0.0005
# Up to this error, one more peak that fits is enough. Beyond it, a single one may be a resonance beside a mesh.
_SMALL_ERROR = 0.01


def speed_factor(
    peaks_hz: Sequence[float], expected_hz: Sequence[float], resolution_hz: float, rate_hz: float
) -> float:
    """The factor on the speed with which most peaks lie on expected lines. It is 1 unless another fits better."""
    steps = round(_WIDEST_ERROR / _STEP)
    errors = _STEP * np.arange(-steps, steps + 1)
    true_hz = np.outer(1 + errors, expected_hz)
    shown_hz = np.abs(true_hz - rate_hz * np.round(true_hz / rate_hz))
    # As [error, line, peak].
    fits = np.abs(shown_hz[..., None] - peaks_hz) <= resolution_hz + _STEP * true_hz[..., None]
    fitting = fits.any(axis=1).sum(axis=1)
    # An alias sweeps so far with the speed that it meets some peak by chance, so it only settles a tie.
    direct = (fits & (true_hz <= rate_hz / 2)[..., None]).any(axis=1).sum(axis=1)
    is_better = (direct - direct[steps] > (np.abs(errors) > _SMALL_ERROR)) & (fitting > fitting[steps])
    best = max(np.flatnonzero(is_better), key=lambda at: (direct[at], fitting[at], -abs(errors[at])), default=steps)
    return float(1 + errors[best])
