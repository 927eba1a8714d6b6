import pytest

from tests.ingest.collecting.plcs import listening
from tests.plant import Plant


@pytest.fixture
def site(tmp_path, mosquitto, sqlite_url, preloaded):
    with Plant(tmp_path, mosquitto, sqlite_url, preloaded) as plant:
        yield plant


@pytest.fixture
def heard(mosquitto):
    with listening(mosquitto) as messages:
        yield messages
