"""`nullpoint control`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...config.errors import InputError, suggest
from ..control.mailbox import ACTS
from ..terminal import JsonFlag, plain, print_json

CONTEXT = {"ignore_unknown_options": True}  # a negative dial reading is no option


def command(
    archive: Annotated[
        Path, typer.Argument(metavar="FILE.h5", help="The archive of a run that is going on.")
    ],
    act: Annotated[
        str, typer.Argument(metavar="ACT", help="pause, continue, skip, redo, stop, answer or status.")
    ],
    subject: Annotated[
        str | None,
        typer.Argument(
            metavar="[POINT|ANSWER]",
            help="For skip and redo, a point's name or number. For answer, the value.",
        ),
    ] = None,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the archive and the report.")] = "",
    prompt: Annotated[
        int | None, typer.Option(metavar="N", help="With answer: refuse unless prompt N is the one pending.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Pause, continue or stop a run, skip or redo a point, or answer the operator's prompt."""
    from ..running.steering.remote import control, look

    if act not in (acts := (*ACTS, "status")):
        raise InputError(f'there is no act "{act}"; {suggest(act, acts)}')
    if subject is not None and act not in ("skip", "redo", "answer"):
        raise InputError(f'{act} takes no "{subject}"; give a reason with --reason')
    if subject is None and act == "redo":
        raise InputError(f'name the point to redo; nullpoint control "{archive}" status lists them')
    if prompt is not None and act != "answer":
        raise InputError("--prompt belongs only to answer")
    if act != "status":
        text = control(archive, act, subject, reason, prompt)
        if as_json:
            print_json({"act": act, "text": text})
        else:
            print(plain(text[:1].upper() + text[1:]))
    elif as_json:
        print_json(look(archive))
    else:
        _show(look(archive))


def _show(run: dict[str, Any]) -> None:
    prompt = f" (prompt {run['prompt']['number']})" if run["prompt"] else ""
    print(plain(f"State: {run['status']}{prompt}"))
    if run["doing"] not in ("", run["status"]):
        print(plain(run["doing"]))
    for point in run["points"]:
        cause = f": {point['cause']}" if point["cause"] else ""
        print(plain(f"{point['number']:4}  {point['state']:8} {point['name']}{cause}"))
