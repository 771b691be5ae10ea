"""A laboratory's logo. Only its pixels are kept, so nothing else in the file reaches a certificate."""

import io
from pathlib import Path

from ..errors import InputError
from ..tomlfile import read_bytes

_LARGEST = 2_000_000  # bytes
_MOST_PIXELS = 16_000_000
_PRINTED = (1200, 400)  # pixels: some 500 to the inch


def load_logo(path: Path) -> bytes:
    """As a new PNG. Raises InputError."""
    from PIL import Image, ImageOps

    content = read_bytes(path, _LARGEST)
    if not content.startswith((b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff")):
        raise InputError(f"{path}: a logo must be a PNG or JPEG picture, whatever its name; save it as one")
    too_large = InputError(f"{path}: a logo may have {_MOST_PIXELS // 10**6} million pixels; scale it down")
    try:
        with Image.open(io.BytesIO(content), formats=["PNG", "JPEG"]) as opened:
            if opened.width * opened.height > _MOST_PIXELS:
                raise too_large
            picture = ImageOps.exif_transpose(opened).convert("RGBA")
    except (Image.DecompressionBombError, Image.DecompressionBombWarning):
        raise too_large from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(f"{path}: this picture is damaged; save it again") from None
    picture.thumbnail(_PRINTED)
    picture.info.clear()
    picture.save(written := io.BytesIO(), "PNG")
    return written.getvalue()
