"""The live page's server, which only reads, and what the console's shares with it."""

import json
import logging
import socket
from importlib import import_module
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, render_template, request

from .state import LiveState

_PAGE = Path(__file__).parent / "page"
# Stated here, since Windows takes them from a registry in which ".js" is often plain text.
_TYPES = {".css": "text/css", ".js": "text/javascript"}
_FILES = {each.relative_to(_PAGE).as_posix(): each for each in _PAGE.rglob("*") if each.suffix in _TYPES}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def new_application() -> Flask:
    def with_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    app = Flask(__name__, static_folder=None, template_folder=_PAGE)
    app.after_request(with_headers)
    return app


def page(name: str, files: str = "") -> str:
    """`files` comes before the address of each script and style sheet."""
    return render_template(name, files=files)


def page_file(name: str) -> Response:
    if name not in _FILES:
        abort(404)
    return Response(_FILES[name].read_bytes(), mimetype=_TYPES[_FILES[name].suffix])


def as_json(content: object) -> Response:
    return Response(json.dumps(content, allow_nan=False), mimetype="application/json")


def application(state: LiveState) -> Flask:
    app = new_application()
    # Or else any web site could read the page, by pointing a name of its own at 127.0.0.1.
    app.config["TRUSTED_HOSTS"] = ["127.0.0.1", "localhost"]
    for path in ("/", "/index.html"):
        app.add_url_rule(path, path, lambda: page("index.html"))
    app.add_url_rule("/<path:name>", view_func=page_file)
    app.add_url_rule("/state", "state", lambda: as_json(state.snapshot(request.args.get("point", type=int))))
    return app


def serve(app: Flask, listener: socket.socket, threads: int = 4, largest_request: int = 1024) -> None:
    """Until Ctrl-C."""
    # Its notes on queues would land in the run's console.
    logging.getLogger("waitress").setLevel(logging.ERROR)
    waitress: Any = import_module("waitress")  # it has no types
    limits = {"threads": threads, "max_request_body_size": largest_request}
    waitress.create_server(app, sockets=[listener], **limits).run()
