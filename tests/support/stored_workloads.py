"""A workload as past releases left it, in the middle of a deploy."""

from tests.support.shop import Shop
from tests.support.stored_state import restore_sent, store_sent

SETTINGS = {"key_prefix": "fixture", "partitions": 2}
SENT = 24


def send(client, *, after_the_upgrade):
    shop = Shop(count=40)
    shop.deploy("checkout", 20, errors=0.02)
    if after_the_upgrade:
        shop.send(client, first=SENT)
    else:
        deploy = {"selector": "checkout", "version": "1.2.0", "time": int(shop.times[17])}
        client.post("/v1/deploys", json=deploy).raise_for_status()
        shop.send(client, end=SENT)


def restore(version, client):
    restore_sent("workloads", version, client)


def write():
    store_sent("workloads", SETTINGS, send)
