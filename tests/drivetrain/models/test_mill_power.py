import math

import numpy as np
import pytest
from pytest import approx

from drivetrain.charge import centroid_share, critical_speed_rpm, estimate_fill, net_power_kw, predicted_power_kw
from drivetrain.description.charge import Charge


def charge(**keys):
    return Charge(**{"diameter_m": 1.5, "length_m": 0.3048, "density_kg_per_m3": 2500, "fill_pct": 40} | keys)


def summed_kw(fill_pct, rpm):
    """Σ m g r cos φ ω over a grid of the 1.5 m mill, whose lowest cells are turned up by 36°."""
    x, y = np.meshgrid(*[np.linspace(-0.75, 0.75, 1501)] * 2)
    heights = np.sort(y[x**2 + y**2 <= 0.75**2])
    arms_m = -heights[: round(len(heights) * fill_pct / 100)] * math.sin(math.radians(36))
    return 2500 * 0.3048e-6 * 9.81 * arms_m.sum() * rpm * math.pi / 30 / 1000


def test_critical_speed_and_centroid_are_the_reference_ones():
    assert critical_speed_rpm(5 * 0.3048) == approx(34.27, abs=0.005)
    assert centroid_share(40) == approx(0.5108, abs=1e-4)


@pytest.mark.parametrize(
    ("diameter_m", "rpm", "computed_kw", "published_kw"),
    [(1, 32, 1.181, 1.191), (1, 36, 1.329, 1.424), (1.5, 26, 3.240, 3.062), (1.5, 29, 3.614, 3.800)],
)
def test_net_power_is_the_computed_one_and_within_7_pct_of_the_published(diameter_m, rpm, computed_kw, published_kw):
    own = charge(diameter_m=diameter_m, no_load_kw=0.4)
    assert net_power_kw(own, 40, rpm) == approx(computed_kw, abs=1e-3)
    assert net_power_kw(own, 40, rpm) == approx(published_kw, rel=0.07)
    assert predicted_power_kw(own, 40, rpm) == approx(0.4 + 1.29 * computed_kw, abs=2e-3)


@pytest.mark.parametrize(("fill_pct", "ambiguous"), [(10, False), (30, False), (45, True), (56, True), (80, False)])
def test_the_fill_is_found_from_its_power_and_is_ambiguous_near_half(fill_pct, ambiguous):
    own = charge(fill_pct=40 if fill_pct < 50 else 60, no_load_kw=0.4)
    fill = estimate_fill(own, 0.4 + 1.29 * summed_kw(fill_pct, 26), 26)
    assert (fill.fill_pct, fill.other_pct) == approx((fill_pct, 100 - fill_pct), abs=0.1)
    assert fill.range_pct[0] < fill_pct < fill.range_pct[1]
    assert fill.ambiguous == ambiguous == ("ambiguous" in fill.note) == (fill.range_pct[0] < 50 < fill.range_pct[1])


@pytest.mark.parametrize(("power_kw", "rpm", "why"), [(0.3, 26, "no_load_kw"), (9, 26, "no fill"), (3, 35, "critical")])
def test_a_power_that_the_model_cannot_give_has_no_fill_and_a_reason(power_kw, rpm, why):
    fill = estimate_fill(charge(no_load_kw=0.4), power_kw, rpm)
    assert fill.fill_pct is None and why in fill.note
