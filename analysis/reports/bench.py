"""The instruments and standards of a run."""

from collections.abc import Iterable, Mapping

from ...config.certificate import Certificate
from ...config.quantities import convert, format_quantity
from ...config.recipe import Recipe
from ...config.standards import Capacitance, Standard
from ...config.tomlfile import texts_in
from ..documents.document import Block, Heading, Table
from ..records import Record
from .words import counted, period_of, utc

_MOST_CERTIFICATES, _MOST_POINTS = 12, 40
_MOST_LISTED = 12  # points of a certificate; more are set out by level and frequency
_CANNOT = {
    "identity": "its identity",
    "readback": "that it took its settings",
    "errors": "that it met no error",
    "limit": "an output limit of its own",
}


def standards_used(record: Record) -> list[str]:
    """Those that a measure names anywhere in its settings, in the station's order."""
    named = set(texts_in([measure.model_dump(mode="json") for measure in record.setup.campaign.measure]))
    return [name for name in record.setup.station.standards if name in named]


def kind_of(standard: Standard) -> str:
    """With its nominal value."""
    kind = standard.kind.replace("-", " ").replace("hall", "Hall").replace("acdc", "ac-dc")
    if isinstance(standard, Capacitance):
        return kind if standard.nominal_unknown else f"{kind}, {format_quantity(standard.nominal, 'F')}"
    if ranges := getattr(standard, "ranges", None):
        return f"{kind}, {counted(len(ranges), 'range')}"
    ohms = getattr(standard, "resistance", None)
    return f"{kind}, {format_quantity(ohms, 'Ω')}" if ohms else kind


def bench_blocks(record: Record, recipe: Recipe) -> list[Block]:
    tables = [
        _standards(record, recipe),
        *_certified(record, recipe),
        _instruments(record),
        _unconfirmed(record),
    ]
    return [Heading("Standards and instruments"), *(table for table in tables if table.rows)]


def _standards(record: Record, recipe: Recipe) -> Table:
    period = period_of(record)
    rows: list[list[str]] = []
    for name in standards_used(record):
        standard, due = record.setup.station.standards[name], "–"
        certificate = (
            standard.certificate and (standard.certificate_number or standard.certificate)
        ) or "none"
        if name in recipe.certificates:  # the station's date belongs to the certificate that this replaces
            certificate = f"{recipe.certificates[name].name} (recipe)"
        elif standard.due:
            due = f"{standard.due}{' OVERDUE' if period and standard.due < utc(period[1]).date() else ''}"
        kind = "\n".join(
            filter(None, [kind_of(standard), " ".join(filter(None, [standard.maker, standard.model]))])
        )
        rows.append([name, kind, standard.serial or "not given", str(standard.rated), certificate, due])
    return Table(["Standard", "Kind", "Serial", "Rated", "Certificate", "Due"], rows, "Standards", labels=6)


def _certified(record: Record, recipe: Recipe) -> list[Table]:
    """What the results rest on. The station's path to a certificate says nothing of what it held."""
    certificates = {**record.setup.certificates, **recipe.certificates}
    used = {name: certificates[name] for name in standards_used(record) if name in certificates}
    alike = (
        len({each.unit for each in used.values()}) == 1 and len(_frequencies(used.values())) <= _MOST_LISTED
    )
    if alike and len(used) > 2:
        return [_grid(used)]
    tables: list[Table] = []
    for name, certificate in list(used.items())[:_MOST_CERTIFICATES]:
        unit, level_unit, points = certificate.unit, certificate.level_unit, certificate.points
        if level_unit and len(points) > _MOST_LISTED:
            tables.append(_grid({name: certificate}))
            continue
        rows = [
            [
                *([point.range] if point.range else []),
                *([format_quantity(point.level or 0.0, level_unit)] if level_unit else []),
                format_quantity(point.frequency, "Hz"),
                *(
                    f"{convert(each, '', unit):.{digits}g}"
                    for each, digits in ((point.value, 9), (point.u, 3))
                ),
            ]
            for point in points[:_MOST_POINTS]
        ]
        header = [*(["Level"] if level_unit else []), "Frequency", f"Value ({unit})", f"u ({unit})"]
        header = ["Range"] * bool(certificate.ranges) + header
        part = f"; the first {_MOST_POINTS} of its {len(points)} points" * (len(points) > _MOST_POINTS)
        tables.append(Table(header, rows, f"The certificate of {name}, as it was used{part}", labels=0))
    return tables


def _frequencies(certificates: Iterable[Certificate]) -> list[float]:
    return sorted({point.frequency for each in certificates for point in each.points})


def _grid(certificates: Mapping[str, Certificate]) -> Table:
    """Of one unit, by level and frequency."""
    cells: dict[tuple[str, str, str], dict[float, str]] = {}
    for name, certificate in certificates.items():
        for point in certificate.points:
            level = (
                format_quantity(point.level or 0.0, certificate.level_unit) if certificate.level_unit else ""
            )
            value, u = (convert(each, "", certificate.unit) for each in (point.value, point.u))
            cells.setdefault((name, point.range or "", level), {})[point.frequency] = (
                f"{value:.9g}\n({u:.3g})"
            )
    frequencies = _frequencies(certificates.values())
    named = [n for n in range(3) if any(key[n] for key in cells)]
    header = [("Standard", "Range", "Level")[n] for n in named]
    header += [format_quantity(each, "Hz") for each in frequencies[:_MOST_POINTS]]
    rows = [
        [*(key[n] for n in named), *(row.get(each, "") for each in frequencies[:_MOST_POINTS])]
        for key, row in list(cells.items())[:_MOST_POINTS]
    ]
    caption = (
        f"Certified values as they were used, each with its (u), in {next(iter(certificates.values())).unit}"
    )
    if max(len(cells), len(frequencies)) > _MOST_POINTS:
        caption += f"; at most {_MOST_POINTS} rows and columns"
    return Table(header, rows, caption, len(named))


def instruments_used(record: Record) -> list[tuple[str, str, str]]:
    """The name, model and identity of each."""
    used = {*record.identities, *(channel.instrument for channel in record.channels)}
    return [
        (name, entry.model, record.identities.get(name, "").strip() or "unconfirmed")
        for name, entry in record.setup.station.instruments.items()
        if name in used
    ]


def _instruments(record: Record) -> Table:
    header = ["Instrument", "Model", "Identity, as it answered"]
    return Table(header, instruments_used(record), "Instruments", labels=3)


def _unconfirmed(record: Record) -> Table:
    rows = [
        [
            each.data["instrument"],
            "; ".join(_CANNOT.get(word, word) for word in map(str, each.data["cannot"])),
        ]
        for each in record.notes("unconfirmed")
    ]
    return Table(["Instrument", "Unconfirmed"], rows, "What these instruments cannot confirm", labels=2)
