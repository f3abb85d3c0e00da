import pytest

from shiftwatch_service.config.settings import ServiceSettings
from shiftwatch_service.ingest.ingestor import Ingestor
from shiftwatch_service.store.streams import StreamStore


@pytest.fixture
def worker(database):
    """Make workers that share one store and nothing else."""
    made = []

    def make(**settings):
        settings = ServiceSettings(**{"history": 100, "redis_timeout": 60} | settings)
        made.append(Ingestor(StreamStore(database), settings))
        return made[-1]

    yield make
    for ingestor in made:
        ingestor.close()
