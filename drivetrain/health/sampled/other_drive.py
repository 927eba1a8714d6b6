"""Tells a drive that idles, because the other one has taken its load, from gauges that are dead. Limits are chosen."""

from drivetrain.health.sampled.evidence import UNLOADED_PCT, has_ripple
from drivetrain.health.sampled.torque import TorqueGauge

# A drive has taken over the other's load if it carries more than this, in % of rated, or has gained this share of it.
_TAKEN_OVER_PCT, _TAKEN_OVER_SHARE = 115.0, 0.4
# The other drive's usual load follows within so many frames.
_FOLLOWED_FRAMES = 10


def usual_load_pct(gauges: list[TorqueGauge], other_pct: float | None, usual_pct: float, frames: int) -> float:
    """The other drive's load while this one carries its share, after so many more frames like the present one."""
    shares = any(gauge.load_pct >= UNLOADED_PCT for gauge in gauges)
    if other_pct is None or not shares or any(gauge.track.frames_since_running for gauge in gauges):
        return usual_pct
    return other_pct + (usual_pct - other_pct) * (1 - 1 / _FOLLOWED_FRAMES) ** frames


def idles(gauges: list[TorqueGauge], other_pct: float | None, usual_pct: float) -> bool:
    """Whether this drive really carries nothing. `other_pct` is the other drive's load, and `usual_pct` its usual."""
    if any(gauge.load_pct >= UNLOADED_PCT for gauge in gauges):
        return False
    lost_pct = max(abs(gauge.track.usual_mean) for gauge in gauges)
    if other_pct is None:
        # Until the other drive has been heard, only a load that has vanished is held against a gauge.
        return not (lost_pct or any(gauge.track.fault for gauge in gauges))
    has_gained = lost_pct > 0 and other_pct - max(usual_pct, lost_pct) > _TAKEN_OVER_SHARE * lost_pct
    has_gained = has_gained or (other_pct > _TAKEN_OVER_PCT and not usual_pct)
    return has_gained or all(has_ripple(each.frame) for each in gauges)
