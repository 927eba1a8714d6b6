import asyncio

from storage import lookout
from storage.database import Database
from storage.lookout import Lookout, Sight
from storage.tables import live_samples
from tests.reference import T0
from tests.rig import Rig, running


def test_a_look_shows_what_waits(database):
    assert Lookout(database).look() == Sight(None, None, False, False, False)
    rig = Rig(database)
    rig.send([running(30, 45.0, T0)])
    with database.write() as connection:
        live_samples.ask(connection, "sag1", "a")
    assert Lookout(database).look() == Sight(rig.items("journal")[0]["id"], None, True, False, True)


def test_only_a_task_that_has_work_is_woken_and_all_are_if_the_database_fails(sqlite, tmp_path, monkeypatch):
    monkeypatch.setattr(lookout, "STEP_S", 0.01)

    async def woken(database):
        own = Lookout(database)
        async with asyncio.TaskGroup() as group:
            looking = group.create_task(own.run())
            tasks = [group.create_task(own.until(has_work)) for has_work in (any, lambda _sight: True)]
            await tasks[1]
            done = [task.done() for task in tasks]
            looking.cancel()
            tasks[0].cancel()
        return done

    assert asyncio.run(woken(sqlite)) == [False, True]
    assert asyncio.run(woken(Database(f"sqlite:///{tmp_path / 'without_tables.db'}"))) == [True, True]
