import pytest

from drivetrain.errors import InputError
from ingest.ledger_edits import Author, edit
from ingest.messages import Event
from tests.rainflow_twin import miner, reference_cycle
from tests.reference import T0, mill_table
from tests.rig import Rig, running

HOUR_S = 3600


def editing(rig):
    return edit(rig.database, "sag1", rig.mill, Author("planner", "a test", rig.now))


def bending_damage(*blocks):
    return miner([value for block in blocks for value in block.channels["pinion_bending"]], reference_cycle, 0.5)


def run_at(hour, amplitude_mpa):
    return running(20, amplitude_mpa, start=T0 + hour * HOUR_S, rate_hz=200)


def test_other_shaft_data_open_a_new_ledger_and_say_so(database):
    first, second = run_at(0, 40), run_at(1, 40)
    rig = Rig(database).send([first])
    rig.configure(mill_table(shaft={"method": "torsion"}))
    assert len(rig.send([]).drive("damage")["ledgers"]) == 1
    rig.configure(mill_table(shaft={"notch_factor": 4.4}))
    damage = rig.send([second]).drive("damage")
    expected = [bending_damage(first), bending_damage(second) * 2**5.5172]
    assert [ledger["damage"] for ledger in damage["ledgers"]] == pytest.approx(expected, rel=1e-3)
    assert damage["damage"] == pytest.approx(sum(expected), rel=1e-3)
    assert damage["life_years"] == pytest.approx(1.260 * (43 / 80) ** 5.517, rel=0.02)
    (entry,) = rig.items("journal", action="ledger_opened")
    assert entry["details"]["changed"] == {"notch_factor": [2.2, 4.4]}


@pytest.mark.parametrize("in_closed_ledger", [False, True])
def test_a_voided_span_leaves_the_damage_of_the_good_data_alone(database, in_closed_ledger):
    good, loose, later = run_at(0, 30), run_at(1, 900), run_at(2, 30)
    rig = Rig(database).send([good, loose])
    if in_closed_ledger:
        rig.configure(mill_table(shaft={"gate_mpa": 0.4}))
    assert rig.items("alarms", rule="fatigue_life", active=True)
    with editing(rig) as change:
        assert change.void("a", T0 + HOUR_S + 5, T0 + HOUR_S + 10) == (T0 + HOUR_S, T0 + 2 * HOUR_S)
    damage = rig.send([later]).drive("damage")
    assert damage["damage"] == pytest.approx(bending_damage(good, later), rel=0.03)
    assert damage["coverage_pct"] == pytest.approx(100 * 40 / (2 * HOUR_S + 20))
    assert max(cell["range_mpa"] for cell in rig.drive("rainflow")["matrix"]) < 61
    assert not rig.items("alarms", rule="fatigue_life", active=True)
    (entry,) = rig.items("journal", action="span_voided")
    assert (entry["who"], entry["why"]) == ("planner", "a test") and entry["details"]["damage_before"] > 0.8


def test_a_replaced_shaft_starts_from_what_was_measured_since(database):
    new = run_at(5, 30)
    rig = Rig(database).send([run_at(0, 80), new])
    with editing(rig) as change:
        change.enter_prior_damage("a", 0.4)
    assert rig.drive("damage")["damage"] == pytest.approx(0.4, abs=1e-3)
    with editing(rig) as change:
        change.replace_shaft("a", T0 + 3 * HOUR_S)
    damage = rig.drive("damage")
    assert (damage["prior_damage"], damage["damage"]) == (0, pytest.approx(bending_damage(new), rel=0.05))
    with editing(rig) as change:
        change.replace_shaft("a", rig.now)
    assert rig.drive("damage")["damage"] == rig.drive("rainflow")["closed_cycles"] == 0


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda change: change.void("a", T0 + 9 * HOUR_S, T0 + 10 * HOUR_S), "nothing to void"),
        (lambda change: change.enter_prior_damage("a", 40), "0 to 1"),
        (lambda change: change.replace_shaft("a", T0 + 1e6), "future"),
    ],
)
def test_an_impossible_change_is_refused_and_leaves_no_trace(sqlite, action, cause):
    rig = Rig(sqlite).send([run_at(0, 20)])
    before = rig.drive("damage")
    with pytest.raises(InputError, match=cause), editing(rig) as change:
        action(change)
    assert (rig.drive("damage"), rig.items("journal")) == (before, [])


def test_imported_starts_count_once_and_alarm_only_for_how_things_stand(database):
    rig = Rig(database).send([Event(T0 + 3, "switch_on")])
    long_ago = [(T0 - 200 * 86_400 + hour * HOUR_S, "a") for hour in range(30)]
    recent = [(T0 - day * 86_400, "a") for day in range(7)]
    for expected in (36, 0):
        with editing(rig) as change:
            assert change.import_starts(long_ago + recent) == expected
    assert [(alarm["rule"], alarm["value"]) for alarm in rig.alarms()] == [("start_count", 7)]
