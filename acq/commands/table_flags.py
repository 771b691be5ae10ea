"""The settings of the table reader as flags, for every command that takes a table."""

from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError

if TYPE_CHECKING:
    from ...config.tables.reader import TableOptions

DateOrder = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, for dates such as 03/04/2021.")]
DateFormat = Annotated[str | None, typer.Option(help="The dates' layout, as for strptime, if it is unusual.")]
Timezone = Annotated[str | None, typer.Option(help="Of times that state none: Europe/Berlin or +01:00.")]
DecimalMark = Annotated[str | None, typer.Option(help='"." or ",", for numbers such as 1,234.')]
Delimiter = Annotated[str | None, typer.Option(help='One character, "tab" or "space".')]
Encoding = Annotated[str | None, typer.Option(help="Of a table that is not Unicode, such as cp1250.")]
Sheet = Annotated[str | None, typer.Option(help="The sheet of a workbook.")]
Skip = Annotated[int, typer.Option(help="Lines above the header that are not searched for it.")]
IgnoreColumn = Annotated[
    list[str] | None, typer.Option(help="A column that does not matter. It can be repeated.")
]
IgnoreLines = Annotated[
    str | None, typer.Option(help='Lines of a table that hold no data, like "4,120-135".')
]


def table_options(**flags: str | int | list[str] | None) -> "TableOptions":
    from pydantic import ValidationError

    from ...config.tables.reader import TableOptions

    try:
        return TableOptions.model_validate(flags)
    except ValidationError as error:
        raise InputError(
            *(
                f"--{str(each['loc'][0]).replace('_', '-')}: "
                + each["msg"].removeprefix("Value error, ").removeprefix("Input ")
                for each in error.errors()
            )
        ) from None
