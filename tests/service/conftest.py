import pytest

from tests.browser import Visitor


@pytest.fixture
def visitor(site):
    """A browser profile on the module's own `site`."""
    visitor = Visitor(site.browser, site.service.port)
    yield visitor
    complaints = list(visitor.complaints)
    visitor.context.close()
    assert complaints == []
