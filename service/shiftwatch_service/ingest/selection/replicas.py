"""Following one of a sender's replicas, which all send the same series."""

# Until a stream has two points, it is taken to get one a minute, as Prometheus scrapes by default.
ASSUMED_INTERVAL = 60 * 10**9
_INTERVALS_TO_FAIL_OVER = 2


def may_take_over(time: int, last_time: int, interval: int, failover: int) -> bool:
    """Whether a replica with a sample at `time` replaces the one that is followed.

    The samples' own times decide, so all workers agree, and a replica that lags is replaced too.
    """
    return time - last_time > max(
        failover, _INTERVALS_TO_FAIL_OVER * (interval or ASSUMED_INTERVAL)
    )
