import numpy as np
import pytest

from ingest.pipeline.lull import stays_within


@pytest.mark.parametrize(
    ("series", "band", "is_within"),
    [
        ([1, -2, 3], (-2, 3), True),
        ([1, -2, 3.1], (-2, 3), False),
        ([1, -2.1, 3], (-2, 3), False),
        ([1, np.nan, 2], (-2, 3), False),
        ([1, 1, 1], (-2, 3), False),
        ([1, 1, 1], (1, 1), True),
    ],
)
def test_samples_are_quiet_if_all_are_there_within_the_band_and_not_frozen(series, band, is_within):
    memory = np.array([*band, 0.0, 2.0])
    assert stays_within(np.array(series, dtype=float), memory) == is_within
    assert memory.tolist() == [*band, min(np.nanmin(series), 0), max(np.nanmax(series), 2)]
