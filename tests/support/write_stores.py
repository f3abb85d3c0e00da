"""Write every stored fixture of the current format: `python -m tests.support.write_stores`.

Run it only while that format is unreleased. The files of a released format never change.
"""

from tests.support import (
    stored_incidents,
    stored_joins,
    stored_on_call,
    stored_state,
    stored_workloads,
)

if __name__ == "__main__":
    for each in (stored_state, stored_joins, stored_workloads, stored_incidents, stored_on_call):
        each.write()
