"""Which figures the faults of a drive's channels make blind, and which they make mere bounds."""

from collections.abc import Mapping

from drivetrain.description import Shaft
from drivetrain.description.channel import SPEEDS, TORQUES
from drivetrain.description.shaft import Method
from drivetrain.figures import Sources, sources_of
from drivetrain.health.status import BLIND, Fault

# Each channel that has been heard, with its fault or None.
Faults = Mapping[str, Fault | None]

_BENDING, _TORQUE = sources_of("bending_range"), sources_of("torque_mean")
RESERVE_SOURCES = (_BENDING, _TORQUE)


def blinded_by(faults: Faults, *needed: Sources) -> str | None:
    """The channel whose fault blinds a figure that needs all of these, if one does."""
    for sources in needed:
        heard = [name for name in sources.channels if name in faults]
        blind = [name for name in heard if (fault := faults[name]) and fault.status in BLIND]
        if blind and (not sources.either or len(blind) == len(heard)):
            return blind[0]
    return None


def is_clipped(faults: Faults, *needed: Sources) -> bool:
    """Whether a figure that needs all of these rests on a clipped signal."""
    found = (faults.get(name) for sources in needed for name in sources.channels)
    return any(fault and fault.status == "clipped" for fault in found)


def life_sources(method: Method) -> tuple[Sources, ...]:
    return (_TORQUE,) if method == "torsion" else (_BENDING, _TORQUE)


def blind_fields(shaft: Shaft | None, faults: Faults) -> dict[str, str]:
    """Those of a drive's key figures that are blind, each with the channel to blame."""
    signals = (*TORQUES, *SPEEDS, "pinion_bending")
    needs: dict[str, tuple[Sources, ...]] = {
        "state": (Sources(signals if faults.keys() & signals else ("motor_power",), either=True),),
        "bending_range_mpa": (_BENDING,),
        "peak_torque_pct": (_TORQUE,),
        "delta_t_k": (sources_of("delta_t"),),
    }
    if shaft:
        needs |= {"reserve_factor": RESERVE_SOURCES, "fatigue": life_sources(shaft.method)}
    return {field: channel for field, needed in needs.items() if (channel := blinded_by(faults, *needed))}


def lower_bounds(faults: Faults, *, peak_was_clipped: bool) -> list[str]:
    """Those of a drive's key figures whose true value is the one shown or more."""
    bounds = {"bending_range_mpa": is_clipped(faults, _BENDING), "peak_torque_pct": peak_was_clipped}
    return [field for field, is_bound in bounds.items() if is_bound]
