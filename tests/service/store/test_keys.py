from collections import Counter

import pytest
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

from shiftwatch_service.store.keys import Keys


@pytest.mark.parametrize(("partitions", "primaries"), [(16, 4), (16, 16), (64, 32), (256, 32)])
def test_partitions_lie_evenly_among_a_clusters_primaries(partitions, primaries):
    keys = Keys("shiftwatch", partitions)
    slots = [key_slot(keys.log(each).encode()) for each in range(partitions)]
    shares = Counter(slot * primaries // REDIS_CLUSTER_HASH_SLOTS for slot in slots)
    assert list(shares.values()) == [partitions // primaries] * primaries
