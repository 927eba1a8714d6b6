"""The frequencies that a healthy drivetrain puts into its torque."""

from dataclasses import dataclass

from drivetrain.description import Mill


@dataclass(frozen=True, slots=True)
class Component:
    """Something that happens `per_turn` times in one turn of the pinion.

    A mesh has the speeds of its two wheels in `wheels_per_turn`: a worn wheel puts sidebands at that spacing.
    """

    name: str
    per_turn: float
    harmonics: int = 3
    wheels_per_turn: tuple[float, ...] = ()


def expected_components(mill: Mill) -> list[Component]:
    """What should show in this mill's torque. Where two components share a frequency, the earlier one names it."""
    mill_per_turn = 1 / mill.girth_ratio
    components = [Component("mill", mill_per_turn)]
    if mill.ring_ball:
        # The balls go round at half the speed of the ring.
        components.append(Component("ball_passing", mill.ring_ball.balls / 2))
        components.append(Component("grinding_load", mill.ring_ball.load_frequency / 2))
    elif mill.cam:
        # Each of the two cams takes one roller in a turn, so the even harmonics are the handovers.
        components.append(Component("roller_passing", 1.0, harmonics=6))
    else:
        components.append(Component("pinion", 1.0))
    if mill.reducer_teeth:
        components.append(Component("motor", mill.reducer_ratio))
    if mill.liner_rows:
        components.append(Component("liner", mill.liner_rows * mill_per_turn))
    if mill.pinion_teeth:
        components.append(Component("pinion_mesh", mill.pinion_teeth, wheels_per_turn=(1.0, mill_per_turn)))
    driver_per_turn = mill.reducer_ratio
    for stage, (driver, driven) in enumerate(mill.reducer_teeth, start=1):
        wheels = (driver_per_turn, driver_per_turn * driver / driven)
        components.append(Component(f"reducer_mesh_{stage}", driver_per_turn * driver, wheels_per_turn=wheels))
        driver_per_turn = wheels[1]
        if stage < len(mill.reducer_teeth):
            components.append(Component(f"reducer_shaft_{stage}", driver_per_turn))
    return components


def aliased_hz(frequency_hz: float, rate_hz: float) -> float:
    """Where a frequency shows when it is sampled at `rate_hz` with no filter in front."""
    return abs(frequency_hz - rate_hz * round(frequency_hz / rate_hz))
