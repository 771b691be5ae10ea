"""Writing a report or an export so that a failure leaves the earlier file as it was."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from ...config.errors import NullpointError

Writer = Callable[[BinaryIO], object]


def write_whole(path: Path, write: Writer) -> None:
    draft = path.with_name(f".nullpoint-{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            write(file)
        draft.replace(path)
    except OSError as error:
        raise NullpointError(
            f"{path}: cannot be written: {error.strerror}; if it is open in another program, close it"
        ) from None
    finally:
        draft.unlink(missing_ok=True)
