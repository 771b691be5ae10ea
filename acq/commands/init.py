"""`nullpoint init`."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import plain


def command(
    example: Annotated[
        str | None, typer.Argument(metavar="EXAMPLE", help="Leave it out to list them.")
    ] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="By default, the example's name.")
    ] = None,
) -> None:
    """Write an example's files into a folder."""
    from .examples import examples, write_example

    about = examples()
    if example is None:
        width = max(map(len, about))
        print("\n".join(f"{name:{width}}  {text.splitlines()[0]}" for name, text in about.items()))
        return
    files = write_example(example, folder or Path(example))
    print(plain("\n".join(f"Wrote {path}" for path in files)), end="\n\n")
    print(about[example].strip())
