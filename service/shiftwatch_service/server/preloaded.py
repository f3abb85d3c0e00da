"""The fork server imports this, so that a worker starts at once and the kernel compiles once."""

import gc
import os
import signal

import shiftwatch_service.server.run
import shiftwatch_service.server.worker  # noqa: F401
from shiftwatch_service.protocols.warm_up import warm_up
from shiftwatch_service.server.processes import end_with_parent

end_with_parent(signal.SIGKILL)
# The supervisor learns from this process when a worker has ended, so it must outlast the workers
# when the whole process group is told to stop.
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGTERM, signal.SIG_DFL))
warm_up()
gc.freeze()  # a collection would copy the pages that the workers share
