import uuid

import pytest


@pytest.fixture
def prefix():
    """A key prefix, for several workers to share a store."""
    return uuid.uuid4().hex
