"""`nullpoint schema`: JSON Schemas, so that an editor completes and checks a file's keys."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError, suggest
from ..terminal import plain, print_json


def command(
    kind: Annotated[
        str | None,
        typer.Argument(
            metavar="KIND",
            help="station, standards, campaign, budget, comparison or details. By default, all.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write KIND.schema.json there. Without it, one KIND is printed."),
    ] = None,
    station: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Include the plug-ins that this station names.")
    ] = None,
) -> None:
    """Write JSON Schemas, which give an editor completion for Nullpoint's files."""
    from ...analysis.documents.whole_file import write_whole
    from ..planning.plugins import Plugins
    from ..planning.schemas import FILES, schema_of
    from ..planning.stations import read_station

    if kind is not None and kind not in FILES:
        raise InputError(f'there is no kind of file "{kind}"; {suggest(kind, FILES)}')
    plugins = read_station(station).plugins if station else Plugins()
    try:
        schemas = {name: schema_of(name, plugins) for name in ([kind] if kind else FILES)}
    except ValueError as error:  # a plug-in that cannot be loaded
        raise InputError(str(error)) from error
    if kind and out is None:
        print_json(schemas[kind])
        return
    (folder := out or Path()).mkdir(parents=True, exist_ok=True)
    for name, schema in schemas.items():
        path, content = folder / f"{name}.schema.json", json.dumps(schema, indent=1).encode()
        write_whole(path, lambda file, content=content: file.write(content))
        print(plain(f"Wrote {path}. Begin a {name} file with the line: #:schema {path.as_posix()}"))
