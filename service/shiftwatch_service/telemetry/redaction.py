"""Take secrets out of text that is about to be logged or stored."""

import re
from urllib.parse import quote, quote_plus

REDACTED = "[redacted]"

# Credentials that can be told by their place, whether or not they are ours: a mistyped token
# is nearly the real one. Group 1 is the part that stays.
_CREDENTIALS = re.compile(
    r"""(
        (?<=://) (?=[^\s/]{1,1024}@)                        # user and password in a URL
      | [?&] (?:\w{0,20}(?:token|password|secret|key)|p) =  # query parameter; p is Influx's
      | \b authorization \W{1,6} (?:bearer|basic|token) \s  # header
      | \b whsec_                                           # webhook signing key
    )
    (?: (?<=://) [^\s/]+ (?=@) | [^\s&"']+ )""",
    re.IGNORECASE | re.VERBOSE,
)

_known: list[str] = []


def keep_secret(*secrets: str | None) -> None:
    """Have `redact` remove these values wherever they appear, also when URL-encoded."""
    spellings = {
        spelling
        for secret in secrets
        if secret
        for spelling in (secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1])
    }
    # Longest first, or a secret that contains another would be removed only in part.
    _known[:] = sorted(spellings.union(_known), key=len, reverse=True)


def redact(text: str) -> str:
    """Return `text` without known secrets, or anything placed like a credential."""
    for secret in _known:
        text = text.replace(secret, REDACTED)
    return _CREDENTIALS.sub(rf"\1{REDACTED}", text)
