import pytest

from tests.receivers import Mailbox


@pytest.fixture
def mailbox():
    with Mailbox().open() as mailbox:
        yield mailbox
