"""The columns of a comparison's tables that nothing has read."""

import re
from collections.abc import Sequence

from ..tables.cells import Header, column_key
from ..tables.reader import Table
from ..tables.unused import unused_columns
from .names import point_key

_SETTINGS = ("frequency", "level", "voltage", "current", "range", "nominal")
_EXPORTED = ("count", "dof", "level", "frequency", "temperature", "humidity", "pressure", "run")


def is_export(table: Table) -> bool:
    return all(map(table.has, ("simulated", "status", "run")))


def unread_columns(table: Table, known: Sequence[str], *, results: bool) -> list[str]:
    """Warnings. Raises InputError for a column that could change the meaning of a table of `results`."""

    def doubt(header: Header) -> str | None:
        key = column_key(header.name)
        if re.fullmatch(r"[uU]_(?![aAbB]$).+", key):
            return "this uncertainty is not used; if it is a further term, add it to the others."
        if key in _SETTINGS:
            points = list(map(point_key, table.text("point", default="")))
            cells = map(point_key, table.text(header.name, default=""))
            if len(set(zip(points, cells, strict=True))) > len(set(points)):
                return 'this differs between results that are compared as one; name each in a column "point".'
        return None

    for name in _EXPORTED if is_export(table) else ():
        table.text(name, default="")
    return unused_columns(table, known, doubt) if results else unused_columns(table, known)
