import numpy as np
import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from drivetrain.errors import InputError
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.shaft_counter import Tally
from drivetrain.simulation import scenario
from drivetrain.times import rfc3339
from ingest.commit import Batch, Committer
from ingest.messages import Samples, Values
from ingest.pipeline.mill import MillPipeline
from storage import schema
from storage.migrate import migrate
from storage.retention import Retention, apply_retention
from storage.tables import checkpoints, journal, tallies
from tests.reference import T0, mill_table
from tests.rig import Rig

DAY_S = 86_400


def test_the_migrations_make_the_schema(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_database_of_a_newer_release_is_refused(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="upgrade Millward"):
        migrate(database)


@pytest.mark.parametrize("statement", ["UPDATE journal SET who = 'someone'", "DELETE FROM journal"])
def test_the_journal_cannot_be_edited(database, statement):
    with database.write() as connection:
        journal.write(connection, journal.Entry(T0, "sag1", None, "noted"))
    with pytest.raises(sa.exc.DBAPIError, match="cannot be edited"), database.write() as connection:
        connection.exec_driver_sql(statement)


def test_a_writer_whose_mill_was_taken_over_stores_nothing(database):
    rig = Rig(database)
    with database.write() as connection:
        old = checkpoints.claim(connection, "sag1", "frozen")
        checkpoints.claim(connection, "sag1", "standby")
    pipeline = MillPipeline("sag1", rig.mill)
    pipeline.handle("a", Values(T0, {"pinion_temp_de": 60.0}), T0)
    pipeline.finish()
    batch = Batch(checkpoints.Checkpoint("sag1", old.revision + 1, pipeline.save()), pipeline.out)
    assert Committer(database).commit([batch]) == set()
    assert rig.drive("trends", **{"from": rfc3339(T0)})["items"] == []


def test_a_late_value_shows_in_every_level_once(database):
    rig = Rig(database).send([Values(T0, {"pinion_temp_de": 50.0}), Values(T0 + 3 * DAY_S, {"pinion_temp_de": 51.0})])
    for _ in range(2):
        rig.send([Values(T0 + 0.5, {"pinion_temp_de": 70.1})])
    for resolution_s in (1, 60, 3600, DAY_S):
        span = {"from": rfc3339(T0), "to": rfc3339(T0 + 1)}
        (point,) = rig.drive("trends", resolution_s=resolution_s, **span)["items"][0]["points"]
        assert (point["count"], point["max"]) == (2, pytest.approx(70.1))


def test_a_seconds_figures_are_those_of_its_samples_however_many_rows_hold_them(database):
    """The second run begins within the first one's last second, and one sample makes a second of its own."""
    bending = np.random.default_rng(0).normal(5, 3, 201)
    rig = Rig(database, mill_table(despike=False))
    for part in (slice(0, 130), slice(130, 201)):
        rig.send([Samples(T0 + part.start / 100, 100.0, {"pinion_bending": bending[part]}, str(part), 0, True)])
    seconds = np.split(bending, [100, 200])
    expected = np.array([(len(each), each.min(), each.max(), each.mean(), np.mean(each**2) ** 0.5) for each in seconds])
    points = rig.drive("trends", series="pinion_bending", resolution_s=1)["items"][0]["points"]
    found = [[point[key] for key in ("count", "min", "max", "mean", "rms")] for point in points]
    assert np.array(found) == pytest.approx(expected, rel=1e-6)
    if not database.is_sqlite:
        figures = "sum(count)::float8, min(min), max(max), sum(sum) / sum(count), sqrt(sum(squares) / sum(count))"
        query = f"SELECT {figures} FROM views.trends WHERE series = 'pinion_bending' AND resolution_s = 1"
        with database.read() as connection:
            rows = connection.exec_driver_sql(f"{query} GROUP BY time ORDER BY time").all()
        assert np.array(rows) == pytest.approx(expected, rel=1e-6)


def test_retention_drops_seconds_and_never_lifetime_damage_starts_or_alarms(database):
    plain = {"endurance_limit_mpa": 100, "slope": 5, "notch_factor": 1, "mean_stress": "none"}
    rig = Rig(database, mill_table(shaft=plain, despike=False))
    for day, cycles in ((0, 1000), (40, 2000)):
        swing = np.array([-100.0, 100.0] * cycles + [-100.0])
        rig.send([Samples(T0 + day * DAY_S, 100.0, {"pinion_bending": swing}, f"day {day}", 0, True)])
    assert rig.drive("damage")["damage"] == pytest.approx(0.003)
    rig.play(scenario(rig.mill, ["hard_start"], 10), T0 - DAY_S, block_s=10)
    kept = [rig.drive("damage"), rig.drive("rainflow"), rig.items("mills/sag1/starts"), rig.alarms()]
    assert all(kept) and rig.drive("waveforms")["items"]

    rig.now = T0 + 41 * DAY_S
    apply_retention(database, Retention(seconds_days=30, waveforms_days=30), rig.now)
    assert [rig.drive("damage"), rig.drive("rainflow"), rig.items("mills/sag1/starts"), rig.alarms()] == kept
    assert rig.drive("waveforms")["items"] == []
    old = {"series": "pinion_bending", "from": rfc3339(T0), "to": rfc3339(T0 + 60)}
    assert rig.drive("trends", resolution_s=1, **old)["items"][0]["points"] == []
    assert rig.drive("trends", **old)["items"][0]["points"][0]["count"] == 2001


def test_any_span_of_tallies_is_the_sum_of_its_hours_folded_or_not(database):
    rng = np.random.default_rng(2)
    hours = {int(T0) + 3600 * int(hour): float(rng.integers(1, 99)) for hour in rng.choice(24 * 100, 80, replace=False)}
    with database.write() as connection:
        for number, (hour, amount) in enumerate(hours.items()):
            tallies.append(
                connection, [(1, Tally(1, hour, np.full(usage.SIZE, amount), [np.array([[7.0, amount, 1, 1]])]))]
            )
            if number in (20, 60):
                tallies.fold(connection, 1)
        for since, until in np.sort(rng.integers(T0, T0 + 100 * DAY_S, (20, 2))).tolist():
            found = tallies.read_sum(connection, 1, [1], since, until)
            expected = sum(amount for hour, amount in hours.items() if since - 3600 < hour < until)
            assert found.usage[0] == found.cells[:, 1].sum() == expected
