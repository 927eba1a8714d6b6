from dataclasses import replace

import pytest

from drivetrain.errors import InputError
from drivetrain.simulation import Rest, Run, healthy
from service.demo.episodes import play_episodes
from service.demo.history import give_history, plan_history, write_history
from tests.reference import T0, mill_table, reference_mill
from tests.rig import Rig

KEYS = {"simulated": True, "despike": False, "channels": ["pinion_torque", "pinion_bending", "pinion_speed"]}
BEHAVIOUR = replace(healthy("lrs"), bending_range_mpa=86, run_up_s=12)
UNTIL = T0 + 1800


@pytest.fixture(scope="module")
def episodes():
    return play_episodes(reference_mill(**KEYS), BEHAVIOUR)[:1]


def with_history(database, episodes, days, starts_a_month):
    rig = Rig(database, mill_table(**KEYS))
    write_history(database, "sag1", rig.mill, episodes, plan_history(UNTIL, days, starts_a_month, 1, 0), minute_days=1)
    return rig


def test_a_simulated_history_agrees_with_itself_and_live_data_goes_on_from_it(database, episodes):
    rig = with_history(database, episodes, 42, 14)
    life, starts = rig.drive("life"), rig.items("mills/sag1/starts")
    running = life["recent_use"]["running_pct"] / 100
    assert not life["provisional"] and 0.8 < running < 0.98
    assert life["recent_use"]["starts_a_month"] == pytest.approx(14, abs=1)
    assert life["life_years"] == pytest.approx(1.260 * (1 - life["damage"]) / running, rel=0.04)
    assert life["damage"] == pytest.approx(42 / 365.25 * running / 1.260, rel=0.06)
    assert [each["drives"]["a"]["switch_on_peak_pct"] for each in starts] == pytest.approx([135] * 21, rel=0.02)
    assert abs(rig.drive("reassess")["methods"]["combined_45"]["binning_error_pct"]) < 2
    assert rig.drive("damage")["samples"] == pytest.approx((42 * 86_400 - 1800) * 1000, rel=1e-6)
    assert {each["rule"] for each in rig.items("alarms")} == {"start_count", "fatigue_life"}

    answer = rig.drive("what-if", starts_a_month=life["recent_use"]["starts_a_month"])
    assert answer["starts"][0]["life_45_years"] == pytest.approx(answer["now"]["life_45_years"], rel=1e-3)
    rig.play([Rest(5), Run(20, BEHAVIOUR, stop=False)], start=UNTIL, block_s=60)
    assert len(rig.items("mills/sag1/starts")) == 22 and rig.drive("damage")["damage"] > life["damage"]


def test_a_mill_without_a_recent_start_takes_its_cost_from_earlier_ones(sqlite, episodes):
    life = with_history(sqlite, episodes, 60, 0.1).drive("life")
    assert life["recent_use"]["starts_a_month"] == 0
    once = episodes[0].drives["a"].start_stop.usage[3 * 4 + 1]
    assert life["rates_45"]["damage_per_start"] == pytest.approx(once, rel=0.01)


def test_no_history_is_made_up_for_a_real_mill_or_over_other_data(sqlite, episodes):
    with pytest.raises(InputError, match="simulated = true"):
        give_history(sqlite, "sag1", reference_mill(), BEHAVIOUR, UNTIL)
    with_history(sqlite, episodes, 1, 3)
    with pytest.raises(InputError, match="has data already"):
        with_history(sqlite, episodes, 1, 3)
