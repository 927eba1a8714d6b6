import numpy as np
import pytest
from scipy.signal import savgol_filter

from drivetrain.operation.episodes.shock import _smoothed


@pytest.mark.parametrize("half_width", [2, 7, 40])
def test_the_smoothing_is_scipy_s_savitzky_golay(half_width):
    samples = np.random.default_rng(half_width).normal(100, 5, 300)
    expected = savgol_filter(samples, 2 * half_width + 1, 2, mode="nearest")
    assert _smoothed(samples, noise_ratio=100, widest=half_width) == pytest.approx(expected)
