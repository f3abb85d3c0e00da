"""A token for each scope."""

TOKENS = {scope: f"{scope}-0f3a9c1e77b24d58" for scope in ("read", "write", "admin")}


def bearer(scope):
    return {"Authorization": f"Bearer {TOKENS[scope]}"}
