import numpy as np
import pytest
from pydantic import ValidationError

from drivetrain.description import Drive
from drivetrain.signals import calibration
from drivetrain.signals.calibrator import Calibrator, CalibratorState
from tests.reference import reference_mill


def test_published_shunt_and_scales_are_reproduced():
    strain = calibration.shunt_strain(2.11, 350.9, 350e3)
    assert strain * 1e6 == pytest.approx(474.68, abs=0.005)
    shear = calibration.shear_stress_mpa(strain, 207, 0.3, calibration.FULL_TORQUE_BRIDGE)
    bending = calibration.bending_stress_mpa(strain, 207, calibration.full_bending_bridge(0.3))
    assert (shear / 1.2, bending / 1.2) == pytest.approx((15.75, 31.49), abs=0.005)
    assert calibration.torque_knm(1, 355) == pytest.approx(8.7845, abs=5e-5)
    assert calibration.bending_moment_knm(1, 355) == pytest.approx(4.3922, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "keys", "reading", "expected"),
    [
        ("pinion_torque", {"unit": "N·m"}, 281_970, 281.97),
        ("pinion_torque", {"unit": "lbf-ft"}, 1000, 1.355818),
        ("pinion_torque", {"unit": "in lb"}, 1000, 0.112985),
        ("pinion_torque", {"unit": "MN m"}, 0.2, 200),
        ("pinion_torque", {"unit": "mN.m"}, 2e6, 2),
        ("pinion_torque", {"unit": "MPa"}, 2, 17.569),
        ("pinion_torque", {"unit": "µm/m", "bridge_factor": 4}, 474.68, 15.747 * 1.2 * 8.7845),
        ("pinion_torque", {"unit": "V", "scale": 138.3, "offset": 0.5, "sign": -1}, -1.5, 276.6),
        ("motor_torque", {"unit": "N/mm²", "gauge_diameter_mm": 355}, 1, 8.7845),
        ("pinion_bending", {"unit": "psi"}, 1000, 6.894757),
        ("pinion_bending", {"unit": "kNm"}, 43.922, 10),
        ("pinion_bending", {"unit": "microstrain", "bridge_factor": 1}, 100, 20.7),
        ("pinion_bending", {"unit": "mV/V", "scale": 150}, 0.1, 15),
        ("pinion_speed", {"unit": "rad/s"}, 10, 95.493),
        ("motor_speed", {"unit": "min⁻¹"}, 995, 995),
        ("pinion_temp_de", {"unit": "°F"}, 212, 100),
        ("pinion_temp_de", {"unit": "K", "offset": 1}, 301, 26.85),
        ("pinion_temp_de", {"unit": "degC"}, -300, np.nan),
        ("pinion_temp_de", {"unit": "degC"}, 32767, np.nan),
        ("pinion_torque", {"unit": "kNm"}, 281_970, np.nan),
    ],
)
def test_a_reading_becomes_its_working_unit_or_nan_if_impossible(name, keys, reading, expected):
    mill = reference_mill(channels={name: keys}, shaft={"gauge_diameter_mm": 355})
    converted = Calibrator(mill, "a", CalibratorState()).convert(name, reading)
    assert converted == pytest.approx(expected, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "keys", "key"),
    [
        ("pinion_torque", {"unit": "degC"}, "unit"),
        ("pinion_speed", {"unit": "furlong"}, "unit"),
        ("pinion_torque", {"unit": "V"}, "scale"),
        ("pinion_torque", {"unit": "kNm", "scale": 2}, "scale"),
        ("pinion_bending", {"unit": "microstrain"}, "bridge_factor"),
        ("motor_torque", {"unit": "MPa"}, "gauge_diameter_mm"),
        ("pinion_speed", {"unit": "V", "pulses_per_turn": 6}, "pulse_threshold"),
        ("pinion_speed", {"unit": "rpm", "pulses_per_turn": 6, "pulse_threshold": 2}, "unit"),
        ("pinion_torque", {"unit": "kNm", "range": [5, -5]}, "range"),
        ("pinion_temp_de", {"unit": "degC", "despike": True}, "despike"),
    ],
)
def test_a_channel_that_cannot_be_converted_is_refused_with_its_key(name, keys, key):
    with pytest.raises(ValidationError, match=rf"channels\.{name}\.{key}: expected"):
        Drive.model_validate({"channels": {name: keys}})
