"""The inertias of a ring-ball mill."""

import math

from drivetrain.description.ring_ball import RingBall


def ball_mass_kg(mill: RingBall) -> float:
    cubes_mm3 = mill.ball_outer_radius_mm**3 - mill.ball_inner_radius_mm**3
    return 4 / 3 * math.pi * mill.ball_density_kg_per_m3 * cubes_mm3 / 1e9


def ball_inertia_kgm2(mill: RingBall) -> float:
    fifths_mm5 = mill.ball_outer_radius_mm**5 - mill.ball_inner_radius_mm**5
    return 8 / 15 * math.pi * mill.ball_density_kg_per_m3 * fifths_mm5 / 1e15


def all_balls_kgm2(mill: RingBall) -> float:
    """The inertia of all balls at the main shaft. A ball's centre moves at half the speed of its ring."""
    rolling_kg = ball_mass_kg(mill) + ball_inertia_kgm2(mill) / (mill.ball_outer_radius_mm / 1000) ** 2
    return (mill.track_radius_mm / 1000) ** 2 * mill.balls / 4 * rolling_kg


def grinding_inertia_kgm2(mill: RingBall, ratio: float, filled: float) -> float:
    """The inertia J3 of yoke, balls and this share of the coal, as the motor feels them."""
    return (mill.yoke_inertia_kgm2 + all_balls_kgm2(mill) + filled * mill.coal_inertia_kgm2) / ratio**2
