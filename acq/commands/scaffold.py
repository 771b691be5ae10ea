"""A new driver's package, ready to install and test."""

import re
from importlib.resources import files
from pathlib import Path
from string import Template

from ...config.errors import InputError, suggest
from ...drivers.roles import ROLES
from ..planning.plugins import Plugins

_ROLES = [role for role in ROLES if role not in ("operator", "acdc-meter", "voltage-amplifier")]
_RESERVED = r"con|prn|aux|nul|com\d|lpt\d"  # Windows has no folders of these names


def write_package(model: str, role: str, folder: Path) -> list[Path]:
    """`folder` must be new or empty. Gives the files written."""
    problems: list[str] = []
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", model) or len(model) > 40:
        problems.append(
            f'"{model}" cannot name a model; use up to 40 small letters, digits and hyphens, '
            "beginning with a letter, like acme-1234"
        )
    elif model in Plugins().models() or re.fullmatch(_RESERVED, model):
        problems.append(f'the name "{model}" is taken; choose another')
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        problems.append(f"{folder}: this exists, and nothing in it is overwritten; choose another folder")
    if role not in _ROLES:
        problems.append(f'a driver cannot be written for the role "{role}"; {suggest(role, _ROLES)}')
    if problems:
        raise InputError(*problems)

    # The prefix keeps a model named "serial" or "json" from hiding a library.
    package = f"nullpoint_{model.replace('-', '_')}"
    routes = ', "routes": {"ac": [1], "dc": [2]}' if role == "switch" else ""
    words = {
        "model": model,
        "role": role,
        "package": package,
        "Name": re.sub("[-_]", "", model.title()),
        "identity": model.upper(),
        "entry": f'{{"address": "GPIB0::1::INSTR"{routes}}}',
    }
    templates = files(__package__ or "") / "templates" / "driver"
    sources = {
        "README.md": "readme",
        "pyproject.toml": "pyproject",
        f"{package}/__init__.py": None,
        f"{package}/driver.py": f"{role}-driver",
        f"{package}/simulator.py": f"{role}-simulator",
        f"tests/test_{package}.py": "test",
    }
    for name, source in sources.items():
        text = (templates / f"{source}.txt").read_text(encoding="utf-8") if source else ""
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(Template(text).substitute(words), encoding="utf-8")
    return [folder / name for name in sources]
