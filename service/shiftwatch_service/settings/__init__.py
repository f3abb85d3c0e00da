"""The public names for configuring `shiftwatch_service.app.create_app`."""

from shiftwatch_service.config.settings import ConfigurationError, ServiceSettings, load_settings

__all__ = ["ConfigurationError", "ServiceSettings", "load_settings"]
