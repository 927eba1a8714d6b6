"""How the peak torque of a ring-ball start depends on the load, the main shaft and the filling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from drivetrain.description.ring_ball import RingBall
from drivetrain.ring_ball.start import StartResult, simulate_start

# The ranges of the published study.
LOAD_FREQUENCIES = (5.0, 10.0, 12.5, 15.0, 18.0, 20.0, 25.0)
STIFFNESSES_KNM_PER_RAD = (1.0, 10.0, 20.0, 25.0)
FILLING_TIMES_S = (1.0, 2.5, 5.0, 15.0)


@dataclass(frozen=True, slots=True)
class Case:
    """A start with one key of the ring_ball table set to `value`."""

    key: str
    value: float
    phased: bool
    slip_s: float | None
    peak_knm: float


def sweep(
    mill: RingBall, ratio: float, configured: Sequence[StartResult], values: dict[str, Sequence[float]]
) -> Iterator[Case]:
    """Simulate a start for each value, changing one key at a time.

    `configured` are the loaded and phased starts with none changed; only the second fills.
    """
    for key, each in values.items():
        for phased in (True,) if key == "filling_s" else (False, True):
            for value in sorted(set(each)):
                changed = mill.model_copy(update={key: value})
                start = (
                    configured[phased] if value == getattr(mill, key) else simulate_start(changed, ratio, phased=phased)
                )
                yield Case(key, value, phased, start.slip_s, start.peak_knm)
