"""`nullpoint demo`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where its files go.")] = Path(
        "nullpoint-demo"
    ),
) -> None:
    """The whole story on the simulated bench, ending in a certificate."""
    from .story import demonstrate

    demonstrate(folder)
