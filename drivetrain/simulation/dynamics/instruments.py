"""The gauges, the telemetry, the speed pick-up and the logger of a simulated mill."""

import math
from dataclasses import dataclass
from typing import get_args

from drivetrain.errors import InputError
from drivetrain.simulation.dynamics.filters import FilterKind
from drivetrain.simulation.dynamics.motion import STEPS_PER_S

ERROR_KINDS = ("spike", "rail", "zero", "hash")


@dataclass(frozen=True, slots=True)
class Instruments:
    """The defaults are the telemetry of Diering's survey (2011). The noise is that of each step's Behaviour."""

    # 1,276 or 2,552.
    link_hz: int = STEPS_PER_S // 2
    bits: int = 14
    slew_v_per_ms: float = 6.0
    # The filter's kind and order are chosen.
    filter_kind: FilterKind = "butterworth"
    filter_order: int = 4
    cutoff_hz: float = 250.0
    # From gauge to logger. A slow filter may take longer by itself.
    delay_ms: float = 5.4
    # What 10 V stand for, on a channel with no configured range.
    torque_full_scale_pct: float = 1000.0
    bending_full_scale_mpa: float = 315.0

    # The share of the noise's variance that arises at the gauge, and so passes the filter. The rest is the logger's.
    gauge_noise_share: float = 0.5
    # These three are in % of rated torque, and on the bending of 50 MPa.
    hum_pct: float = 0.0
    drift_pct_per_h: float = 0.0
    # Of the bending in the pinion's torque, and of that torque in the bending.
    cross_talk_pct: float = 0.0
    hum_hz: float = 50.02

    speed_is_signed: bool = True
    speed_lag_s: float = 0.0
    speed_noise_pct: float = 0.02
    # For a channel with `pulses_per_turn`, as shares of the pitch: the most that a reflector is off, and its width.
    reflector_error: float = 0.03
    reflector_width: float = 0.25

    # On each drive.
    radio_errors_per_min: float = 0.0
    radio_error_kinds: tuple[str, ...] = ERROR_KINDS
    longest_radio_error_ms: float = 100.0

    def __post_init__(self) -> None:
        expected = {
            "link_hz": (self.link_hz in (STEPS_PER_S // 2, STEPS_PER_S), "1276 or 2552"),
            "filter_kind": (self.filter_kind in get_args(FilterKind), ", ".join(get_args(FilterKind))),
            "filter_order": (1 <= self.filter_order <= 8, "1 to 8"),
            "cutoff_hz": (10 <= self.cutoff_hz <= 5000, "10 to 5000"),
            "gauge_noise_share": (0 <= self.gauge_noise_share <= 1, "0 to 1"),
            "reflector_error": (0 <= 2 * self.reflector_error < 1 - self.reflector_width, "less, or reflectors touch"),
            "radio_errors_per_min": (0 <= self.radio_errors_per_min < math.inf, "zero or more"),
            "radio_error_kinds": (set() < set(self.radio_error_kinds) <= set(ERROR_KINDS), ", ".join(ERROR_KINDS)),
        }
        for name, (is_met, cure) in expected.items():
            if not is_met:
                raise InputError(f"cannot simulate instruments with {name} = {getattr(self, name)!r}: give {cure}")
