"""The console's addresses. A GET only reads; whatever acts, or starts a process, is a POST of JSON."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar
from urllib.parse import quote

from flask import Flask, Response, request
from pydantic import BaseModel, Field, ValidationError

from ....config.errors import InputError, NullpointError
from ..server import as_json, new_application, page, page_file
from .commands import Written
from .gate import refusal
from .service import Service

LARGEST_REQUEST = 32_000  # bytes
_MOST_TOLD = 4000  # characters of a document's warnings
_TYPES = {"pdf": "application/pdf", "html": "text/html", "xml": "application/xml"}


class _Body(BaseModel, extra="forbid", strict=True):
    pass


class _Campaign(_Body):
    campaign: str


class _Key(_Body):
    key: str


class _Run(_Body):
    run: str


class _Consent(_Body):
    consent: str
    skip_failed: bool = False


class _Order(_Run):
    act: Literal["pause", "continue", "skip", "redo", "stop", "answer"]
    subject: str | None = None
    reason: str = ""
    prompt: int | None = None


class _Report(_Run):
    ending: Literal["pdf", "html"]


class _Certificate(_Body):
    runs: list[str] = Field(min_length=1, max_length=100)
    ending: Literal["pdf", "html", "xml"]


B = TypeVar("B", bound=_Body)


def application(service: Service, token: str) -> Flask:
    app, queue = new_application(), service.queue
    app.config["MAX_CONTENT_LENGTH"] = LARGEST_REQUEST

    def gate() -> Response | None:
        why = refusal(request, token)
        return Response(why, 403, mimetype="text/plain") if why else None

    def refused(error: Exception) -> tuple[Response, int]:
        text = service.folder.shortened(str(error))
        return as_json({"error": text}), 400 if isinstance(error, InputError) else 409

    def get(path: str, read: Callable[[], object]) -> None:
        app.add_url_rule(path, path, lambda: as_json(read()))

    def post(path: str, body: type[B], act: Callable[[B], object]) -> None:
        def view() -> Response:
            try:
                given = body.model_validate(request.get_json())  # which refuses a form or a file
            except ValidationError as error:
                causes = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in error.errors())
                raise InputError(*causes) from None
            answer = act(given)
            return answer if isinstance(answer, Response) else as_json({"answer": answer})

        app.add_url_rule(path, path, view, methods=["POST"])

    def file(token: str, name: str) -> Response:
        return page_file(name)

    def download(written: Written, ending: str) -> Response:
        warnings = quote(service.folder.shortened("\n".join(written.warnings))[:_MOST_TOLD])
        headers = {"Content-Disposition": "attachment", "Nullpoint-Warnings": warnings}
        return Response(written.content, mimetype=_TYPES[ending], headers=headers)

    def run() -> str:
        return request.args.get("run", "")

    app.before_request(gate)
    handled: Any = refused
    app.register_error_handler(NullpointError, handled)
    app.register_error_handler(OSError, handled)
    app.add_url_rule("/", "/", lambda: page("console.html", f"page/{token}/"))
    # In the path, so that one script can import another.
    app.add_url_rule("/page/<token>/<path:name>", view_func=file)
    get("/overview", lambda: service.overview(request.args.get("find", "")))
    get("/state", lambda: service.follow(run(), request.args.get("point", type=int)))
    get("/week", lambda: service.week.to_json(service.run(run())))
    post("/stop", _Body, lambda _: service.stop())
    post("/safe", _Campaign, lambda given: service.make_safe(given.campaign))
    post("/check", _Campaign, lambda given: service.check(given.campaign))
    post("/rehearse", _Key, lambda given: service.rehearse(given.key))
    post("/prepare", _Key, lambda given: service.prepare(given.key))
    post("/prepare/resume", _Run, lambda given: service.prepare_resume(given.run))
    post("/start", _Consent, lambda given: service.start(given.consent, given.skip_failed))
    post("/control", _Order, lambda to: service.order(to.run, to.act, to.subject, to.reason, to.prompt))
    post("/queue/add", _Key, lambda given: service.enqueue(given.key))
    post("/queue/remove", _Key, lambda given: queue.remove(given.key))
    post("/queue/forward", _Key, lambda given: queue.bring_forward(given.key))
    post("/queue/follow", _Body, lambda _: queue.follow())
    post("/queue/hold", _Body, lambda _: queue.hold("somebody has put it on hold"))
    post("/report", _Report, lambda of: download(service.report(of.run, of.ending), of.ending))
    post(
        "/certificate", _Certificate, lambda of: download(service.certificate(of.runs, of.ending), of.ending)
    )
    return app
