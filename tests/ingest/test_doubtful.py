"""What despiking cannot tell alarms as doubtful and can be struck, and what it hides over a limit can be seen."""

import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest.ledger_edits import Author, edit
from tests.reference import T0, mill_table
from tests.rig import RATED_KNM, cut
from tests.untidy import Signals, doubtful_peak

AUTHOR = Author("Ann", "a two-way radio", T0 + 86_400)


def strike(rig, at_s):
    with edit(rig.database, "sag1", rig.mill, AUTHOR) as change:
        return change.strike("a", T0 + at_s)


def damages(rig):
    return [each["damage"] for each in rig.drive("damage")["methods"].values()]


def largest_range_mpa(rig):
    return max(cell["range_mpa"] for cell in rig.drive("rainflow", signal="pinion_torque")["matrix"])


def ending_at_rest(signals):
    for name, series in signals.channels.items():
        signals.channels[name] = series * np.interp(signals.time_s, [24, 27], [1, 0])
    return signals.blocks()


def test_a_doubtful_peak_alarms_and_counts_until_it_is_struck_and_its_hour_stays(new_rig):
    rig, exact = (new_rig(despike=each).send(ending_at_rest(doubtful_peak())) for each in (True, False))
    clean = new_rig().send(ending_at_rest(doubtful_peak(height_pct=0)))
    (alarm,), (event,) = rig.alarms("peak_torque"), rig.drive("doubtful")["items"]
    assert (alarm["severity"], alarm["value"]) == ("critical", pytest.approx(400, abs=8))
    assert "doubtful" in alarm["advice"] and "doubtful" not in exact.alarms("peak_torque")[0]["advice"]
    assert damages(rig) == pytest.approx(damages(exact), rel=0.05)
    assert damages(rig)[2] > 100 * damages(clean)[2] and largest_range_mpa(rig) > 10 * largest_range_mpa(clean)

    before = rig.drive("damage")["damage"]
    assert strike(rig, 15)[1] == event["damage"] == pytest.approx(before - clean.drive("damage")["damage"], rel=0.05)
    assert damages(rig) == pytest.approx(damages(clean), rel=1e-3, abs=1e-15)
    assert largest_range_mpa(rig) == pytest.approx(largest_range_mpa(clean), rel=0.01)
    assert (rig.drive("damage")["coverage_pct"], rig.drive("doubtful")["items"][0]["struck"]) == (100, True)
    (entry,) = rig.items("journal", action="event_struck")
    assert (entry["who"], entry["details"]["damage_before"]) == ("Ann", before)


def test_each_of_two_events_is_struck_once_and_only_itself(new_rig):
    rig = new_rig().send(doubtful_peak(at_s=(8.0, 20.3)).blocks())
    strike(rig, 20)
    assert damages(rig) == pytest.approx(damages(new_rig().send(doubtful_peak(at_s=(8.0,)).blocks())), rel=1e-3)
    with pytest.raises(InputError, match="struck already"):
        strike(rig, 20)
    with pytest.raises(InputError, match="no doubtful event was counted within 5 s"):
        strike(rig, 14)
    with edit(rig.database, "sag1", rig.mill, AUTHOR) as change:
        change.void("a", T0, T0 + 1)
    with pytest.raises(InputError, match="has been voided"):
        strike(rig, 8)


def test_an_event_of_a_voided_hour_is_shown_as_voided(new_rig):
    rig = new_rig().send(doubtful_peak(20).blocks())
    assert [each["voided"] for each in rig.drive("doubtful")["items"]] == [False]
    with edit(rig.database, "sag1", rig.mill, AUTHOR) as change:
        change.void("a", T0, T0 + 1)
    assert [each["voided"] for each in rig.drive("doubtful")["items"]] == [True]


def test_a_later_excursion_strikes_its_own_event_and_all_of_that_is_shown_as_struck(new_rig):
    rig = new_rig().send(doubtful_peak(20, at_s=(14.0, 14.9, 15.5)).blocks())
    assert strike(rig, 14.9)[0] == pytest.approx(T0 + 14.0, abs=0.01)
    assert [each["struck"] for each in rig.drive("doubtful")["items"][::-1]] == [True, True, False]


def test_an_event_counts_the_same_however_the_signal_is_cut_and_restarted(new_rig):
    (whole,) = doubtful_peak(20).blocks(block_s=20)
    rig, restarted = new_rig().send([whole]), new_rig()
    for block in cut(whole, [13_900, 14_004, 14_009, 14_200, 14_330, 15_100, 15_300]):
        restarted.stream([block]).configure()
    assert damages(restarted) == pytest.approx(damages(rig), rel=1e-9)
    assert restarted.drive("doubtful") == rig.drive("doubtful")


def test_the_raw_samples_of_a_repair_are_kept_only_if_it_hides_a_value_over_a_limit(new_rig):
    signals = Signals(20, rate_hz=1000.0)
    torque = signals.channels["pinion_torque"]
    true = torque.copy()
    torque[5000:5040], torque[12_000:12_040] = 0.0, 5 * RATED_KNM
    rig = new_rig(mill_table()).send(signals.blocks())
    (kept,) = rig.drive("raw-samples")["items"]
    assert len(rig.drive("repairs")["items"]) == 2 and rig.alarms() == []
    first = 12_000 - kept["raw"].index(max(kept["raw"]))
    span = slice(first, first + len(kept["raw"]))
    assert kept["raw"] == pytest.approx(torque[span], rel=1e-4)
    assert kept["repaired"] == pytest.approx(true[span], abs=0.05 * RATED_KNM)
