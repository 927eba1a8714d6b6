import os

import pytest

from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from tests.plant import Plant
from tests.preloaded import Preloaded
from tests.reference import mill_table
from tests.rig import Rig
from tests.servers import Mosquitto, Postgres, new_database


@pytest.fixture(scope="session")
def postgres_server():
    if url := os.environ.get("MILLWARD_TEST_DATABASE"):
        yield url
    else:
        with Postgres() as server:
            yield server.url


@pytest.fixture
def postgres_url(postgres_server):
    with new_database(postgres_server) as url:
        yield url


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'millward.db'}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    return request.getfixturevalue(f"{request.param}_url")


@pytest.fixture
def database(database_url):
    """Migrated and empty, on SQLite and on PostgreSQL in turn."""
    database = Database(database_url)
    migrate(database)
    timescale.prepare(database, {})
    yield database
    database.close()


@pytest.fixture
def sqlite(sqlite_url):
    database = Database(sqlite_url)
    migrate(database)
    yield database
    database.close()


@pytest.fixture
def mosquitto():
    with Mosquitto() as server:
        yield server


@pytest.fixture
def plant(tmp_path, mosquitto, postgres_url):
    """Runs `millward serve` against Mosquitto and PostgreSQL."""
    with Plant(tmp_path, mosquitto, postgres_url) as plant:
        yield plant


@pytest.fixture(scope="session")
def preloaded():
    with Preloaded() as loaded:
        yield loaded


@pytest.fixture
def quick_plant(tmp_path, mosquitto, postgres_url, preloaded):
    """A `plant` whose service starts at once, and has a `clock` that the test can set."""
    with Plant(tmp_path, mosquitto, postgres_url, preloaded) as plant:
        yield plant


@pytest.fixture(scope="module")
def new_rig(tmp_path_factory):
    """Makes rigs with a database each, from a mill's table or from changes to the reference mill's."""
    databases = []

    def make(table=None, **changes):
        databases.append(Database(f"sqlite:///{tmp_path_factory.mktemp('rig') / 'millward.db'}"))
        migrate(databases[-1])
        return Rig(databases[-1], table or mill_table(**changes))

    yield make
    for database in databases:
        database.close()
