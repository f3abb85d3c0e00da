"""The names under which the fields of the library's state are stored.

Each class that the service stores takes its table as msgspec's `rename`, and cannot be defined with
a field that the table lacks. A stored name never changes. To rename a field, give the table
`new_name="stored_name"`. A field that is added needs a default, for what was stored without it.
"""

from collections.abc import Callable


def stored_names(unchanged: str, /, **renamed: str) -> Callable[[str], str]:
    """The fields that are stored under their own names, and the stored names of the others."""
    names = {each: each for each in unchanged.split()} | renamed

    def stored_name(field: str) -> str:
        if field not in names:
            raise TypeError(f"the field {field!r} is not in the stored schema of its class")
        return names[field]

    return stored_name


# Incidents.
EVIDENCE = stored_names(
    "series channel is_counter start detected interval excursion span is_trend is_spread is_late "
    "before move magnitude reached unit text reaches_users is_resource signal blame is_symptom "
    "replica rollout",
    seconds_watched="history",
    spread_before="noise",
    expected_levels="usual",
    event="change",
)
EPISODE = stored_names(
    "id threshold interval opened suspects overflow severity escalations end resolution",
    first_fault="first",
    omitted_count="left_out",
    last_announced="announced",
    announced_harm="levels",
    flap_gap="pause",
    furthest_move="furthest",
    grew_at="moved",
    relapsed_at="relapsed",
    unannounced_at="unheard",
    checked_at="checked",
    returned_since="returned",
    rest_away_at="held",
)
THRESHOLD = stored_names("coincidences windows incidents until active")
ENDING = stored_names("time move")
GROUP = stored_names("name threshold recent episodes", last_endings="ended")
MOVE = stored_names("key size is_fall unit text")
FEEDBACK = stored_names("id is_useful moves group_count seconds")

# Workloads.
MERGER = stored_names(
    "replicas releases newest step traffic track_count",
    waiting_times="times",
    closed_until="closed",
    allowed_lateness="patience",
    interval_count="intervals",
)
REPLICA = stored_names(
    "labels template first latest failures has_been_up release tracks",
    scraped_since="since",
    interval_count="intervals",
)
TRACK = stored_names(
    "measure parts waiting latest interval time rate is_live", last_scrape="last", taken_at="heard"
)
RELEASES = stored_names("current rollouts")
SIGNALS = stored_names("requests errors latency means slowest")
SLOWEST = stored_names("latencies", replica="odd", intervals_waited="waited")
