import tomllib

import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest.recordings import ReadOptions, open_recording
from ingest.recordings.calibrate import Bridge, calibrate
from tests.ingest.recordings.reading import drive_with, written

DRIVE = drive_with(
    pinion_torque={"unit": "V", "scale": 1, "gauge_diameter_mm": 355, "despike": True},
    pinion_bending={"unit": "V", "scale": 1},
)


def calibrated(folder, volts, noise=0.003):
    volts = volts + np.random.default_rng(0).normal(0, noise, len(volts))
    path = written(folder, "pinion_torque,pinion_bending\n" + "".join(f"{value},{-value}\n" for value in volts))
    return calibrate(open_recording(path, DRIVE, ReadOptions(rate_hz=200)), DRIVE, Bridge(2.11, 350.9, 350e3))


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("levels", [[0, 1.2], [0, 1.2, 0], [0, 1.2, 0, -1.2, 0]])
def test_the_published_scales_come_from_a_step_of_1_2_volts(tmp_path, levels, noise):
    volts = 0.05 + np.repeat(levels, 613)
    volts[300] = 10
    run = 2 + np.sin(np.arange(5000) / 5)
    channels = drive_with(**tomllib.loads(calibrated(tmp_path, np.concatenate((volts, run)), noise))).channels
    torque, bending = channels["pinion_torque"], channels["pinion_bending"]
    assert (torque.scale, bending.scale) == pytest.approx((15.75 * 8.7845, 31.49), rel=1e-3)
    assert (torque.offset, bending.offset) == pytest.approx((0.05, -0.05), abs=1e-3)
    assert torque.despike


@pytest.mark.parametrize(("levels", "message"), [([0, 0], "no shunt step"), ([0, 1.2, 0, 2, 0], "steps of 1.2")])
def test_no_step_or_steps_that_disagree_are_refused(tmp_path, levels, message):
    with pytest.raises(InputError, match=message):
        calibrated(tmp_path, np.repeat(levels, 600))
