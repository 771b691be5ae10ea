"""The examples that ship in the package."""

from pathlib import Path

from ... import config
from ...config.errors import InputError, suggest

_FOLDER = Path(config.__file__).parent / "examples"
ABOUT = "about.txt"


def examples() -> dict[str, str]:
    """Each one's description, whose first line is a summary."""
    return {
        about.parent.name: about.read_text(encoding="utf-8") for about in sorted(_FOLDER.glob(f"*/{ABOUT}"))
    }


def write_example(name: str, folder: Path) -> list[Path]:
    """Nothing is written if that would replace a file which differs."""
    if name not in examples():
        raise InputError(f'there is no example "{name}"; {suggest(name, examples())}')
    source = _FOLDER / name
    files = {
        folder / each.relative_to(source): each.read_bytes()
        for each in sorted(source.rglob("*"))
        if each.is_file() and "__pycache__" not in each.parts
    }
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder")
    if taken := [path for path, content in files.items() if path.exists() and not _holds(path, content)]:
        raise InputError(
            *(f"{path}: it exists, and is never overwritten; name another folder" for path in taken)
        )
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return list(files)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
