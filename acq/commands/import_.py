"""`nullpoint import`: a laboratory's old table or a logger's export, as an archive."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ...config.errors import InputError
from ..terminal import JsonFlag, print_blocks, print_json, say, warn
from . import table_flags as tables


def command(
    file: Annotated[Path, typer.Argument(help="A table of readings or of results: text, or .xlsx.")],
    out: Annotated[
        Path | None, Option(metavar="FILE.h5", help="The new archive. [default: the table's name, with .h5]")
    ] = None,
    mapping: Annotated[Path | None, Option(metavar="FILE.toml", help="What each column holds.")] = None,
    column: Annotated[
        list[str] | None,
        Option(metavar="KEY=COLUMN", help='What one column holds, like time=date or "readings=dvm (V)".'),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help='What holds for every row, like "frequency=1 kHz".'),
    ] = None,
    as_json: JsonFlag = False,
    date_order: tables.DateOrder = None,
    date_format: tables.DateFormat = None,
    timezone: tables.Timezone = None,
    decimal: tables.DecimalMark = None,
    delimiter: tables.Delimiter = None,
    encoding: tables.Encoding = None,
    sheet: tables.Sheet = None,
    skip: tables.Skip = 0,
    ignore_lines: tables.IgnoreLines = None,
) -> None:
    """Make an archive from an old table of readings or results, or from a logger's export."""
    from ...analysis.imported.method import holdings, holdings_blocks
    from ...config.imported.measure import TableMapping, with_flags
    from ...config.tables.reader import TableOptions
    from ...config.tomlfile import TomlFile, files_read
    from ..exchange.import_balances import import_balances
    from ..exchange.import_steps import import_steps
    from ..exchange.import_table import import_table
    from ..reanalysis.results import load_record
    from ..storage.journal_files import check_new_archive

    flags = tables.table_options(
        date_order=date_order, date_format=date_format, timezone=timezone, decimal=decimal,
        delimiter=delimiter, encoding=encoding, sheet=sheet, skip=skip, ignore_lines=ignore_lines,
    )  # fmt: skip
    archive = out or Path(f"{file.stem}.h5")
    if archive.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError(f"{archive}: an archive's name ends in .h5")
    check_new_archive(archive)
    with files_read() as files:
        written = TomlFile.read(mapping) if mapping else TomlFile(Path("mapping"), "", {})
    options = written.validate(TableOptions, ("tables",)) if "tables" in written.data else TableOptions()
    options = options.model_copy(update=flags.model_dump(exclude_defaults=True))
    own = next((key for key in ("steps", "balances") if key in written.data), None)
    if own is None:
        chosen = with_flags(written.validate(TableMapping), column or [], fixed or [])
        warnings = import_table(file, chosen.model_copy(update={"tables": options}), archive, files)
    elif column or fixed:
        raise InputError(f"{mapping}: its [{own}] table names the columns; leave out --column and --fixed")
    else:
        warnings = (import_steps if own == "steps" else import_balances)(file, written, archive, options)
    record = load_record(archive)
    if as_json:
        print_json({"archive": str(archive), "channels": holdings(record), "warnings": warnings})
    else:
        print_blocks(holdings_blocks(record))
    for warning in warnings:
        warn(warning)
    say(f"Wrote {archive}")
