"""Who is let in: a browser on this computer that has the token, on behalf of no other site."""

import hmac
import re

from flask import Request

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)  # any port, for an SSH tunnel


def refusal(request: Request, token: str) -> str:
    """Empty if the request may pass.

    The token is in each address. A cookie would also go to every other account's server on this computer.
    """
    host = request.headers.get("Host", "")
    if not _OWN_HOST.fullmatch(host):
        return "The console answers only to the names 127.0.0.1 and localhost."
    if request.headers.get("Origin") not in (None, f"http://{host}"):
        return "The console takes no request from another site."
    given = request.args.get("token") or (request.view_args or {}).get("token", "")
    if not hmac.compare_digest(given.encode(errors="replace"), token.encode()):
        return "Open the whole address that nullpoint console printed. It is new at each start."
    return ""
