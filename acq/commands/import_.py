"""nullpoint import: another program's table, as an archive."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import say


def command(
    file: Annotated[Path, typer.Argument(help="The table: CSV, TSV or xlsx.")],
    mapping: Annotated[Path, typer.Option(help="A TOML file that says what the columns are.")],
    out: Annotated[
        Path | None, typer.Option(help="The archive; by default the table's name, with .h5.")
    ] = None,
) -> None:
    """Turn another program's readings into an archive."""
    from ...config.tomlfile import TomlFile
    from ..import_steps import import_steps

    archive = out or Path(f"{file.stem}.h5")
    # A mapping with a [steps] table is for stepped ac-dc readings.
    for warning in import_steps(file, TomlFile.read(mapping), archive):
        say(f"warning: {warning}")
    say(f"Wrote {archive}")
