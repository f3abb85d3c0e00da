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
    "series channel is_counter start detected interval history excursion span is_trend is_spread "
    "is_late before move magnitude noise usual reached unit text reaches_users is_resource signal "
    "blame is_symptom replica rollout change"
)
EPISODE = stored_names(
    "id threshold interval opened suspects first left_out overflow severity announced levels "
    "escalations pause furthest moved relapsed unheard checked returned held end resolution"
)
THRESHOLD = stored_names("coincidences windows incidents until active")
ENDING = stored_names("time move")
GROUP = stored_names("name threshold recent episodes ended")
MOVE = stored_names("key size is_fall unit text")
FEEDBACK = stored_names("id is_useful moves group_count seconds")

# Workloads.
MERGER = stored_names(
    "replicas releases times newest closed step patience traffic intervals track_count"
)
REPLICA = stored_names(
    "labels template first latest since intervals failures has_been_up release tracks"
)
TRACK = stored_names("measure parts waiting latest interval time last rate is_live heard")
RELEASES = stored_names("current rollouts")
SIGNALS = stored_names("requests errors latency means slowest")
SLOWEST = stored_names("latencies odd waited")
