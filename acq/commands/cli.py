"""The `nullpoint` command: the list of commands, and the exit status."""

import io
import sys
from importlib import import_module
from typing import Annotated

import typer

from ...config.errors import InputError, NullpointError, warnings_remembered
from ..terminal import say

# Each names a module of this folder, which offers a function `command` or a Typer group `app`.
_COMMANDS = [
    "demo", "init", "check", "run", "resume", "control", "safe", "watch", "console", "analyze", "verify",
    "budget", "drift", "standards", "compare", "ladder", "import", "export", "certificate", "drivers", "sim",
    "schema",
]  # fmt: skip


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"nullpoint {version('nullpoint')}")
        raise typer.Exit


def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback with an error.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Ac-dc transfer and capacitance measurements, from the bench to the comparison report."""


def _application(arguments: list[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in [name for name in _COMMANDS if arguments[:1] == [name]] or _COMMANDS:
        module = import_module(f".{'import_' if name == 'import' else name}", __package__)
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name, context_settings=getattr(module, "CONTEXT", None))(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit: 0 when done, 2 for refused input, 1 for anything else."""
    for stream in (sys.stdout, sys.stderr):
        # Redirected output on Windows defaults to a code page that has no δ or Ω.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    given = sys.argv[1:] if arguments is None else arguments
    rest = [argument for argument in given if argument != "--debug"]
    try:
        with warnings_remembered():
            _application(rest)(rest, prog_name="nullpoint")
    except Exception as error:
        if "--debug" in given:
            import traceback

            say(traceback.format_exc())
        if isinstance(error, InputError):
            say("\n".join(f"error: {problem}" for problem in error.problems))
            sys.exit(2)
        if isinstance(error, NullpointError | OSError):
            say(f"error: {error}")
        else:
            say(f"error: unexpected {type(error).__name__}: {error}\nAdd --debug for a traceback.")
        sys.exit(1)
