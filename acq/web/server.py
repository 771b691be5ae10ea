"""The live page's server. It only reads, and only this computer can reach it."""

import json
import logging
import socket
from importlib import import_module
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, request

from .state import LiveState

_PAGE = Path(__file__).parent / "page"
# Stated here, since Windows takes them from a registry in which ".js" is often plain text.
_FILES = {
    "index.html": "text/html",
    "page.css": "text/css",
    "page.js": "text/javascript",
    "chart.js": "text/javascript",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def application(state: LiveState) -> Flask:
    app = Flask(__name__, static_folder=None)
    # Or else any web site could read the page, by pointing a name of its own at 127.0.0.1.
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1", "localhost"]

    def file(name: str = "index.html") -> Response:
        if name not in _FILES:
            abort(404)
        return Response((_PAGE / name).read_bytes(), mimetype=_FILES[name])

    def snapshot() -> Response:
        content = state.snapshot(request.args.get("point", type=int))
        return Response(json.dumps(content, allow_nan=False), mimetype="application/json")

    def with_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    app.add_url_rule("/", view_func=file)
    app.add_url_rule("/<name>", view_func=file)
    app.add_url_rule("/state", view_func=snapshot)
    app.after_request(with_headers)
    return app


def serve(state: LiveState, listener: socket.socket) -> None:
    """Until Ctrl-C."""
    # Its notes on queues would land in the run's console.
    logging.getLogger("waitress").setLevel(logging.ERROR)
    waitress: Any = import_module("waitress")  # it has no types
    waitress.create_server(application(state), sockets=[listener], max_request_body_size=1024).run()
