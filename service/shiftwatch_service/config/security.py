"""The settings that say who may use the service."""

import re
from ipaddress import ip_address
from typing import Annotated

from pydantic import AfterValidator, BaseModel, SecretStr


def _check_token(secret: SecretStr) -> SecretStr:
    token = secret.get_secret_value().strip()  # one read from a file ends in a newline
    if not re.fullmatch(r"[!-~]{1,512}", token):
        raise ValueError("must be 1 to 512 printable ASCII characters, without spaces")
    return SecretStr(token)


def _check_host_name(name: str) -> str:
    if not re.fullmatch(r"\*|[A-Za-z0-9_.-]+", name):
        raise ValueError("must be a host name, without a scheme or a port, or * for any")
    return name.lower()


Token = Annotated[SecretStr, AfterValidator(_check_token)]


class SecuritySettings(BaseModel):
    """Every key is described in docs/security.md."""

    token: Token | None = None
    read_tokens: tuple[Token, ...] = ()
    write_tokens: tuple[Token, ...] = ()
    admin_tokens: tuple[Token, ...] = ()
    no_auth: bool = False
    allowed_hosts: tuple[Annotated[str, AfterValidator(_check_host_name)], ...] = ()

    def check_exposure(self, host: str) -> None:
        """Raise a ValueError if listening on `host` would open the service up by accident."""
        has_token = self.token or self.read_tokens or self.write_tokens or self.admin_tokens
        if not (has_token or self.no_auth or _is_loopback(host)):
            raise ValueError(
                f"host {host!r} can be reached from other machines, so it needs a token "
                "(SHIFTWATCH_TOKEN or --token), or --no-auth to let anyone read, write and delete"
            )


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
