"""Reading the configuration again on SIGHUP."""

import logging
from collections.abc import Callable
from typing import TypeAlias

from shiftwatch_service.config.rules import rule_warnings
from shiftwatch_service.config.settings import ConfigurationError, ServiceSettings

log = logging.getLogger(__name__)

Loader: TypeAlias = Callable[[], ServiceSettings]

_RELOADED = ("rules", "sinks", "timezone", "holidays")


class Reloader:
    """It can be pickled, for a worker to go on from what its supervisor has loaded.

    Attributes:
        settings: Those in force.
    """

    def __init__(self, settings: ServiceSettings, load: Loader | None) -> None:
        self.settings = self._as_loaded = settings
        self._load = load

    def complete(self, **decided: object) -> None:
        """Note what start-up has decided, such as the port that was free."""
        self.settings = self.settings.model_copy(update=decided)

    def reload(self) -> bool:
        """Take new rules, sinks and calendar into `settings`. A bad file changes nothing."""
        try:
            loaded = self._load() if self._load else self._as_loaded
        except ConfigurationError as error:
            log.error("The new configuration is refused, and the old stays", extra={"error": error})
            return False
        old, new = dict(self._as_loaded), dict(loaded)
        if others := [name for name in new if name not in _RELOADED and new[name] != old[name]]:
            log.warning(
                "Some changed settings need a restart", extra={"settings": ",".join(others)}
            )
        self.complete(**{name: new[name] for name in _RELOADED})
        warn_of_rules(loaded)
        return True


def warn_of_rules(settings: ServiceSettings) -> None:
    for warning in rule_warnings(settings.rules):
        log.warning("A rule may not be what was meant", extra={"reason": warning})
