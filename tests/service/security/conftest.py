import pytest

from tests.support.tokens import TOKENS


@pytest.fixture
def guarded(make_client):
    """The app with one token of each scope."""
    return make_client(**{f"{scope}_tokens": [token] for scope, token in TOKENS.items()})
