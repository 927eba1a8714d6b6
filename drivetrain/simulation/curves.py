"""The curves that simulated torque is made of."""

import math

import numpy as np

from drivetrain.arrays import Floats

# The share of half a cosine wave that lies between 10 % and 90 % of its height.
_RISE_SHARE = (math.acos(-0.8) - math.acos(0.8)) / math.pi
_RING_DOWN_S = 0.12
_CASCADE_FALL_DEG = 15.0


def ease(share: Floats) -> Floats:
    """From 0 to 1 along half a cosine wave, as `share` goes from 0 to 1."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(share, 0, 1))


def bell(deviations: Floats) -> Floats:
    """A Gaussian bell of height 1."""
    return np.exp(-0.5 * np.minimum(deviations**2, 200))


def time_to_peak_s(rise_ms: float) -> float:
    """The whole time of a rise whose 10-90 % time is `rise_ms`."""
    return rise_ms / 1000 / _RISE_SHARE


def shock(seconds: Floats, rise_ms: float, ring_hz: float) -> Floats:
    """The shape of a torque shock: it rises from 0 to 1, then rings down to 0."""
    after_s = np.clip(seconds - time_to_peak_s(rise_ms), 0, 5)
    envelope = (1 + after_s / _RING_DOWN_S) * np.exp(-after_s / _RING_DOWN_S)
    # A rise that lasts several periods of the ringing hardly sets it off.
    share = 0.3 / max(1.0, ring_hz * time_to_peak_s(rise_ms)) ** 2
    ringing: Floats = 1 - share + share * np.cos(2 * np.pi * ring_hz * after_s)
    return ease(seconds / time_to_peak_s(rise_ms)) * envelope * ringing


def charge_pct(angle_deg: Floats, cascade_deg: float, empty_pct: float, hump_pct: float, after_pct: float) -> Floats:
    """The torque that lifts the charge.

    Torque follows the sine of the angle while the charge is rigid, and settles once it cascades.
    """
    lift_pct = (hump_pct - empty_pct) / math.sin(math.radians(min(cascade_deg, 90)))
    rigid_pct = empty_pct + lift_pct * np.sin(np.radians(np.minimum(angle_deg, cascade_deg)))
    fallen = 1 - np.exp(-np.clip((angle_deg - cascade_deg) / _CASCADE_FALL_DEG, 0, 50))
    torque_pct: Floats = rigid_pct + (after_pct - rigid_pct) * fallen
    return torque_pct
