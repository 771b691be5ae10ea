"""Columns as a pandas table, or as a short table in a notebook. pandas is optional."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import import_module
from typing import Any

from ..config.errors import NullpointError

MOST_ROWS = 20  # that are shown unasked


def data_frame(columns: Mapping[str, Any]) -> Any:
    """The column `time` is given in UTC seconds, and becomes pandas' own dates."""
    try:
        pandas: Any = import_module("pandas")
    except ImportError:
        raise NullpointError("to_pandas needs pandas; install it with `pip install pandas`") from None
    frame = pandas.DataFrame(dict(columns))
    frame["time"] = pandas.to_datetime(frame["time"].astype(float), unit="s", utc=True)
    return frame


def html_table(
    caption: str, header: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str] = ()
) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = [line("th", header), *(line("td", row) for row in rows[:MOST_ROWS])]
    below = [f"and {len(rows) - MOST_ROWS} more rows"] * (len(rows) > MOST_ROWS)
    below += [f"Warning: {note}" for note in notes[:MOST_ROWS]]
    below += [f"and {len(notes) - MOST_ROWS} more warnings"] * (len(notes) > MOST_ROWS)
    paragraphs = "".join(f"<p>{escape(text)}</p>" for text in below)
    return f"<p><b>{escape(caption)}</b></p><table>{''.join(body)}</table>{paragraphs}"
