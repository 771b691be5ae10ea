"""The columns that a table has and its reader did not use: none is dropped in silence."""

import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches

from ..errors import InputError
from .cells import Header, column_key
from .reader import Table

# Words that say that the other columns are not to be taken as they stand.
_TELLING = re.compile(
    r"(?:^|_)(?:corrections?|corrected|offset|multipl(?:y|ier)|factor|scale|divisor|sign|polarity|weights?"
    r"|exclud(?:e|ed)|includ(?:e|ed)|omit(?:ted)?|(?:in)?valid|withdrawn|superseded|correlat(?:ed|ions?))(?:_|$)"
)


def unused_columns(
    table: Table,
    known: Iterable[str] = (),
    doubt: Callable[[Header], str | None] = lambda _: None,
) -> list[str]:
    """Call it once the table is read. Gives a warning that names the unread columns, if there are any.

    Raises InputError for one that could change the meaning of the rest: a near miss of a `known` name that
    the table lacks, a name such as "correction" or "excluded", or one for which `doubt` gives a cause. The
    setting `ignore_columns` settles both.
    """
    lacking = [name for name in known if len(name) > 2 and not table.has(name)]
    problems: list[str] = []
    names: list[str] = []
    for header in table.unread():
        key = column_key(header.name)
        near = get_close_matches(key, lacking, n=1, cutoff=0.78)
        cause = f'unknown column; did you mean "{near[0]}"?' if near else doubt(header)
        if not cause and _TELLING.search(key):
            cause = "this is not used, and could change the meaning of the other columns."
        if cause:
            mend = f'remove it, or set ignore_columns = ["{header.name}"] under [tables] in TOML'
            problems.append(table.problem(None, header.name, f"{cause} If it does not matter, {mend}"))
        names.append(header.name)
    if problems:
        raise InputError(*problems)
    if len(names) > 1:
        listed = ", ".join(f'"{name}"' for name in names)
        return [table.problem(None, None, f"the columns {listed} are not used")]
    return [table.problem(None, name, "this is not used") for name in names]
