"""A document as one self-contained HTML page, or as a PDF. Neither needs a network."""

import base64
import json
import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...config.errors import InputError, file_warnings, warn
from .document import Document, Letterhead, Notice, Plot, Table
from .plots import plot_svg
from .whole_file import write_whole

_TEMPLATES = Path(__file__).parent / "templates"
_SIMULATED = "SIMULATED: these figures come from a simulated bench, not from a measurement"
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_TEXT_WIDTH = 482.0  # points, between the margins of report.typ
_SIZES = (9.0, 8.0, 7.0)  # points; a table that needs less is cut into panels
_PADDING = 0.9  # em, for each cell
_WRAP_AT = 30  # characters


def check_report_path(path: Path) -> None:
    """Refuse a report that could not be written, before any work is done for it."""
    if path.suffix.lower() not in (".html", ".pdf"):
        raise InputError(f"{path}: a report's name must end in .html or .pdf")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist; create it, or choose another")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not a file; choose another name for the report")


def write_report(document: Document, path: Path) -> None:
    """Write HTML or PDF, by the ending of `path`. An earlier report stays until the new one is whole."""
    check_report_path(path)
    if document.letterhead is None:  # a customer has no use for remarks on the laboratory's files
        unsaid = file_warnings([block.text for block in document.blocks if isinstance(block, Notice)])
        document = replace(document, blocks=[*map(Notice, unsaid), *document.blocks])
    content = _pdf(document) if path.suffix.lower() == ".pdf" else _html(document).encode("utf-8")
    write_whole(path, lambda file: file.write(content))


def _visible(item: Any) -> Any:
    """Control characters spelled out, since neither format can show them."""
    if isinstance(item, str):
        return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], item)
    if isinstance(item, int):
        return item
    return [_visible(part) for part in item]


def _content(document: Document) -> dict[str, Any]:
    """What both templates are given: plain data, with the tables and figures numbered."""
    blocks: list[dict[str, Any]] = []
    tables = figures = 0
    for block in document.blocks:
        if isinstance(block, Plot):
            figures += 1
            caption = _visible(block.caption)
            fields = {"caption": caption, "number": figures, "svg": plot_svg(block, figures)}
        else:
            fields = {name: _visible(value) for name, value in asdict(block).items()}
        if isinstance(block, Table):
            if any(len(row) != len(block.header) for row in block.rows):
                raise ValueError(f'a row of the table "{block.caption}" does not match its header')
            tables += bool(block.caption)
            fields["number"] = tables
        blocks.append({"kind": type(block).__name__.lower(), **fields})
    head = document.letterhead
    void = head.void if head else ""
    return {
        "title": _visible(document.title),
        "mark": void or "SIMULATED" * document.simulated,
        "banner": f"{void}: this is not a valid certificate" if void else _SIMULATED * document.simulated,
        "head": _letterhead(head) if head else None,
        "software": f"Nullpoint {version('nullpoint')}",
        "blocks": blocks,
    }


def _letterhead(head: Letterhead) -> dict[str, Any]:
    number, logo = _visible(" ".join(head.number.split())), ""
    if head.logo:
        width, height = struct.unpack(">II", head.logo[16:24])
        logo = (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}"><image width="{width}" '
            f'height="{height}" href="data:image/png;base64,{base64.b64encode(head.logo).decode()}"/></svg>'
        )
    # In a style sheet, HTML's escapes do not apply.
    css = "".join(f"\\{ord(character):06x}" if not character.isalnum() else character for character in number)
    return {"lines": _visible(head.lines), "number": number, "css_number": css, "logo": logo}


def _html(document: Document) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    content = _content(document)
    for block in content["blocks"]:
        if block["kind"] == "plot":
            # HTML knows SVG's namespaces, and without them the page holds no address at all.
            tag, rest = block["svg"].split(">", 1)
            block["svg"] = re.sub(r' xmlns(:\w+)?="[^"]*"', "", tag) + ">" + rest
    if head := content["head"]:
        head["logo"] = re.sub(r' xmlns="[^"]*"', "", head["logo"])
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(content)


def _ems(text: str) -> float:
    """A generous estimate of a line's width."""
    return sum(0.3 if c in " .,:;()/il" else 0.72 if c.isupper() or c in "mw%" else 0.52 for c in text)


def _column_width(name: str, cells: Sequence[str]) -> float:
    """In em. A header breaks between its words, and so does a long cell."""
    lines = {line for cell in cells for line in cell.split("\n")}
    words = re.split(r"(?<![0-9]) |\n", name)  # but not between a number and its unit
    widths = [_ems(line[:_WRAP_AT]) for line in lines] + [1.15 * _ems(word[:_WRAP_AT]) for word in words]
    return max(widths, default=0.0) + _PADDING


def _panels(table: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A table at the largest size that fits the page; failing that, in parts that repeat its labels."""
    header, rows = table["header"], table["rows"]
    widths = [_column_width(name, [row[n] for row in rows]) for n, name in enumerate(header)]
    size = next((size for size in _SIZES if sum(widths) * size <= _TEXT_WIDTH), _SIZES[1])
    page = _TEXT_WIDTH / size
    repeated = min(table["labels"], len(header))
    while sum(widths[:repeated]) > page / 2:
        repeated -= 1
    room = page - sum(widths[:repeated])
    even = sum(widths[repeated:]) / max(math.ceil(sum(widths[repeated:]) / room), 1)
    groups: list[list[int]] = [[]]
    for column in range(repeated, len(header)):
        used = sum(widths[n] for n in groups[-1])
        if groups[-1] and (used >= even or used + widths[column] > room):
            groups.append([])
        groups[-1].append(column)
    for part, group in enumerate(groups, 1):
        columns = [*range(repeated), *group]
        # Columns of sentences take what width is left, so that they wrap less.
        wanted = {n: max((_ems(row[n]) for row in rows), default=0.0) + _PADDING - widths[n] for n in columns}
        wanted = {n: more for n, more in wanted.items() if more > 0}
        share = min(max(page - sum(widths[n] for n in columns), 0.0) / (sum(wanted.values()) or 1.0), 1.0)
        yield table | {
            "part": f" (part {part} of {len(groups)})" if len(groups) > 1 else "",
            "size": size,
            "widths": [widths[n] + share * wanted.get(n, 0.0) for n in columns],
            "left": [n < table["labels"] for n in columns],
            "header": [header[n] for n in columns],
            "rows": [[row[n] for n in columns] for row in rows],
        }


def _lacking(text: str, fonts: Path) -> str:
    from matplotlib.ft2font import FT2Font

    known = FT2Font(str(fonts / "DejaVuSans.ttf")).get_charmap()
    return "".join(each for each in dict.fromkeys(text) if ord(each) not in known)


def _pdf(document: Document) -> bytes:
    import matplotlib
    import typst

    content = _content(document)
    content["blocks"] = [
        part
        for block in content["blocks"]
        for part in (_panels(block) if block["kind"] == "table" else [block])
    ]
    compiler: Any = typst
    fonts = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
    # A name in a certificate must not turn into boxes unnoticed.
    if lacking := _lacking(json.dumps(content, ensure_ascii=False), fonts) if document.letterhead else "":
        warn(f"the PDF's own fonts lack \"{lacking[:20]}\", so this computer's are tried; look at the result")
    # The content goes in as data, which typst never reads as markup. With the fonts of typst and
    # matplotlib alone, the same document gives the same pages on every machine.
    return compiler.compile(
        str(_TEMPLATES / "report.typ"),
        font_paths=[str(fonts)],
        ignore_system_fonts=not lacking,
        sys_inputs={"content": json.dumps(content)},
    )
