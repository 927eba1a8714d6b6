"""How a simulated mill behaves. Torques are in % of rated at the pinion, unscaled; rise times are 10-90 %."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivetrain.description import Mill
from drivetrain.description.mill import Starter
from drivetrain.operation.published import MOTOR_OSCILLATION, PEAKS, PINION_OSCILLATION, Spread


@dataclass(frozen=True, slots=True)
class Behaviour:
    """The figures that shape a simulated mill's signals. The defaults are a healthy mill with a liquid starter."""

    switch_on_pct: float = 135.0
    switch_on_rise_ms: float = 25.0
    short_circuit_pct: float = 140.0
    short_circuit_rise_ms: float = 20.0
    # The peaks of a second drive, where they differ from those of the first.
    other_switch_on_pct: float | None = None
    other_short_circuit_pct: float | None = None
    torque_exchange_pct: float = 25.0
    run_up_s: float = 35.0
    hump_pct: float = 120.0
    # A locked charge is one that holds on far past 60°.
    cascade_deg: float = 50.0
    run_up_resonance_range_pct: float = 16.0
    roll_back: bool = False
    # The starter trips this long after switch-on, and the rest of the run is left out.
    fails_after_s: float | None = None
    reverse: bool = False

    steady_pct: float = 100.0
    speed_pct: float = 100.0
    # Dynamic only: how fast the speed goes to `speed_pct` in a run that carries on from another.
    speed_ramp_pct_per_s: float = 2.0
    # The first drive's steady torque less the second's.
    load_difference_pct: float = 2.0
    # At the gauge.
    bending_range_mpa: float = 15.0
    pinion_oscillation_pct: float = 14.0
    motor_oscillation_pct: float = 20.0
    resonance_hz: float = 13.2
    resonance_amplitude_pct: float = 0.0
    # Each sideband of the pinion mesh, as a share of the mesh itself.
    sideband_ratio: float = 0.0
    # Dynamic only: the range of a ripple, and the height of an impact, that come once a turn of the pinion.
    # Both add to the oscillation.
    run_out_pct: float = 0.0
    tooth_impact_pct: float = 0.0
    delta_t_k: float = 3.0
    trunnion_wall_k: float = 10.0

    run_down_s: float = 8.0
    rocking_pct: float = 25.0
    # How much of the stop is played. With less, the next step finds the mill still rocking or coasting.
    stop_s: float = 35.0

    barring_peak_pct: float = 84.0
    barring_speed_pct: float = 1.0
    barring_bending_range_mpa: float = 9.7
    # False for an inching drive that acts behind the motor shaft's gauge.
    barring_loads_motor: bool = True
    # Dynamic only: the charge is let down to its balance, stays up on the brake until the next start, or swings free.
    barring_ends: Literal["lowered", "held", "released"] = "lowered"

    # Standard deviations.
    noise_pct: float = 0.2
    bending_noise_mpa: float = 0.05
    zero_offset_pct: float = 0.0
    # This channel gives only noise about zero.
    dead_channel: str | None = None


_HEALTHY: dict[Starter, Behaviour] = {
    "lrs": Behaviour(),
    "e-lrs": Behaviour(switch_on_pct=92.0, switch_on_rise_ms=35.0, short_circuit_pct=119.0, hump_pct=112.0),
    "grid": Behaviour(switch_on_pct=145.0, switch_on_rise_ms=12.0, short_circuit_pct=145.0),
    "vsd": Behaviour(switch_on_pct=60.0, switch_on_rise_ms=200.0, hump_pct=112.0),
    "clutch": Behaviour(switch_on_pct=130.0, switch_on_rise_ms=120.0, run_up_s=12.0),
}


def healthy(starter: Starter) -> Behaviour:
    """The behaviour of a healthy mill with this starter."""
    return _HEALTHY[starter]


def surveyed(mill: Mill, rng: np.random.Generator) -> Behaviour:
    """A mill drawn from the published spreads, which is seldom a healthy one.

    Drives that were not surveyed take the single drive's spread, or else a chosen 15 % about their healthy peaks.
    """
    usual = healthy(mill.starter)
    steady_pct = rng.uniform(85, 100)

    def draw(spread: Spread, lowest_pct: float) -> float:
        while True:
            value = rng.normal(spread.mean_pct, spread.deviation_pct)
            if value >= lowest_pct and abs(value - spread.mean_pct) <= 2.5 * spread.deviation_pct:
                return value * steady_pct / 100

    sides = PEAKS.get((mill.starter, len(mill.drives))) or PEAKS.get((mill.starter, 1))
    if sides:
        switch_on = [draw(side.switch_on, 35) for side in (sides[0], sides[-1])]
        short_circuit = [draw(side.short_circuit, 110) for side in (sides[0], sides[-1])]
    else:
        switch_on = [draw(Spread(usual.switch_on_pct, 0.15 * usual.switch_on_pct), 35) for _ in range(2)]
        short_circuit = [usual.short_circuit_pct] * 2
    return replace(
        usual,
        switch_on_pct=switch_on[0],
        other_switch_on_pct=switch_on[1],
        short_circuit_pct=short_circuit[0],
        other_short_circuit_pct=short_circuit[1],
        switch_on_rise_ms=rng.uniform(10, 40) if sides else usual.switch_on_rise_ms * rng.uniform(0.7, 1.3),
        short_circuit_rise_ms=rng.uniform(10, 40),
        run_up_s=usual.run_up_s * rng.uniform(0.9, 1.6),
        hump_pct=steady_pct * rng.uniform(1.1, 1.3),
        cascade_deg=rng.uniform(45, 60),
        steady_pct=steady_pct,
        pinion_oscillation_pct=draw(PINION_OSCILLATION[len(mill.drives)], 4),
        motor_oscillation_pct=draw(MOTOR_OSCILLATION[len(mill.drives)], 4),
        noise_pct=rng.uniform(0.05, 0.25),
    )
