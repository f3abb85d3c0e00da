"""The configured tokens, and the browser sessions that they sign."""

import hashlib
import hmac
import logging
import secrets
from dataclasses import dataclass, field

from shiftwatch_service.config.security import SecuritySettings
from shiftwatch_service.security.scopes import Scope
from shiftwatch_service.telemetry.redaction import keep_secret

log = logging.getLogger(__name__)

SESSION_SECONDS = 12 * 3600
_SAFE_LENGTH = 16
_MAX_EXPIRY_DIGITS = 12


@dataclass(frozen=True, slots=True)
class Key:
    """A token, held as its SHA-256 digest so that every comparison is of 32 bytes."""

    scope: Scope
    digest: bytes = field(repr=False)

    def session(self, expiry: int, *, can_act: bool = False) -> str:
        """Return a cookie's value. Any worker can check it, and it ends when the token does.

        Its random part lets it be signed out apart from others of the same second.
        """
        return self.signed(f"{expiry}.{secrets.token_hex(8)}", can_act=can_act)

    def signed(self, text: str, *, can_act: bool) -> str:
        claim = f"{'actions' if can_act else 'session'} until {text}".encode()
        return f"{text}.{hmac.new(self.digest, claim, 'sha256').hexdigest()}"


class Keyring:
    """Checks credentials. Each check tries every key, so its time tells nothing of them."""

    def __init__(self, settings: SecuritySettings) -> None:
        tokens = {
            Scope.READ: settings.read_tokens,
            Scope.WRITE: settings.write_tokens,
            Scope.ADMIN: (*settings.admin_tokens, *([settings.token] if settings.token else [])),
        }
        self._keys = [
            _key(scope, token.get_secret_value()) for scope in tokens for token in tokens[scope]
        ]
        self.empty = not self._keys

    def find(self, token: bytes) -> Key | None:
        """Return the token's key. One that is listed twice gets the higher scope."""
        digest, found = hashlib.sha256(token).digest(), None
        for key in self._keys:
            if hmac.compare_digest(key.digest, digest):
                found = key
        return found

    def honours(self, session: str, now: float) -> Scope:
        """What a session allows: nothing, unless one of the keys signed it and it has not ended."""
        expiry, text = session.partition(".")[0], session.rpartition(".")[0]
        if not (session.isascii() and expiry.isdigit() and len(expiry) <= _MAX_EXPIRY_DIGITS):
            return Scope.NONE
        scopes = [
            key.scope if can_act else Scope.READ
            for key in self._keys
            for can_act in (False, True)
            if hmac.compare_digest(key.signed(text, can_act=can_act), session)
        ]
        return max(scopes) if scopes and now < int(expiry) else Scope.NONE


def _key(scope: Scope, token: str) -> Key:
    keep_secret(token)
    if len(token) < _SAFE_LENGTH:
        log.warning(
            "A token is short enough to be guessed; use at least %d random characters",
            _SAFE_LENGTH,
            extra={"scope": str(scope)},
        )
    return Key(scope, hashlib.sha256(token.encode()).digest())
