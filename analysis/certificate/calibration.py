"""From runs and a details file to the content of a certificate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...config.certificate import Certificate
from ...config.certificate.dcc import NOT_VALID
from ...config.certificate.details import NO_COUNTRY, CertificateDetails, Item, Party
from ...config.certificate.order import Order
from ...config.errors import InputError, suggest, warnings_held
from ...config.recipe import Recipe
from ...config.tables.labels import same_name
from ..point_states import Ledger
from ..records import Record
from ..reports.bench import instruments_used, kind_of
from ..reports.words import has_uncertainty, utc
from . import validity, wording
from .content import NOT_STATED, Calibration, Device, Entry, Method, Statement
from .figures import Stating, nominal_of
from .selection import Found, Run, check_runs, chooser, select, some

_NOBODY = {"name": NOT_STATED, "city": NOT_STATED, "country": NO_COUNTRY}
_EVALUATION = Method("Evaluation of uncertainty", norm="JCGM 100:2008")


def calibration_of(
    runs: Sequence[Run],
    recipe: Recipe,
    order: Order | None,
    standard: str | None = None,
    *,
    as_measured: bool = False,
) -> Calibration:
    """With no `order` it is a draft, and says so. Raises InputError if it cannot be certified.

    `as_measured` is for an export: nothing is rounded or combined, and the method is told in full.
    """
    check_runs(runs)
    draft, order = order is None, order or Order(_draft(runs[0].record))
    runs = [_with_certificates(run, recipe) for run in runs]
    details, wanted = order.details, chooser(runs, order, standard)
    every = [Found(run, result) for run in runs for result in run.evaluation.results]
    found = [each for each in every if wanted(each.run.record, each.result.standard)]
    if not (as_measured or details.items):  # a bridge's own ratio error is no concern of the customer's
        found = [each for each in found if each.items] or found
    gaps = [
        gap
        for run in runs
        for gap in validity.gaps(run)
        if not gap.place or wanted(run.record, gap.place.standard)
    ]
    selection = select(found, gaps, order, combine=not as_measured)
    if not (used := selection.parts):
        names = some(run.name for run in runs)
        raise InputError(f"{names}: no result has an uncertainty, and a certificate needs one")
    times = [time for each in used for time in each.result.span]
    begun, ended = utc(min(times)).date(), utc(max(times)).date()
    if details.issued and details.issued < ended:
        cause = f"{details.issued} is before the measurement ended on {ended} (UTC); correct that date"
        raise order.error(("issued",), cause)

    items, measured = _items(used, order), {name for each in every for name in each.items}
    references = _references(used, measured, recipe, order)
    methods = wording.full_methods(runs) if as_measured else wording.brief_methods(selection.points, details)
    previous = _previous(items, order)
    stating = Stating(order, not as_measured, previous, [each.place for each in used])
    entries = [
        stating.entry(point, [methods.get(point.result.sequence, Method(point.result.sequence)), _EVALUATION])
        for point in selection.points
    ]
    _check_use(entries, order)
    if not as_measured and (exact := [str(each.place) for each in entries if not each.measured.expanded]):
        raise InputError(f"U is zero at {some(exact)}; give a budget in a recipe")
    lacking = list(validity.open_gaps(gaps, runs, used, details.omit))
    marks = validity.marks(runs, used, references, lacking, draft)
    room = wording.room_in_words(used)
    ambient = [each for each in (room, details.conditions) if each] or [
        "The ambient conditions were not recorded."
    ]

    ours = [each.name for each in (*items, *references)]
    others = measured - set(ours)
    told = [*_analysis_warnings(runs, used, recipe), *selection.warnings]
    told += (f"the last certificate: {text}" for each in previous.values() for text in each.warnings)
    told += (
        f"{each.place} is left out, since it has no uncertainty"
        for each in found
        if not has_uncertainty(each.result)
    )
    shown = [text for text in told if not any(part in text for part in details.reviewed_warnings)]
    if not as_measured:
        # What became of a point that failed is in a mark or a remark, or has been made good.
        mended = {text for _, record, _ in runs for text in Ledger(record.events).warnings(record.status)}
        shown = [text for text in shown if text not in mended]
        shown = [text for text in shown if not _is_of(text, others) or _is_of(text, [i.name for i in items])]
    statements = [
        *(Statement("mark", name, text) for name, text in marks.items()),
        *wording.statements(details, entries, references, [*ambient, *wording.referred_to(used)]),
        *(Statement("remark", "Remark", text) for text in (*selection.remarks, *details.remarks)),
        *(Statement("remark", "Warning", text) for text in shown),
        *_recipe(recipe, as_measured),
    ]
    return Calibration(
        details=details,
        logo=order.logo,
        marks=list(marks),
        runs={each.run.record.run: each.run.record.digest for each in used},
        begun=begun,
        ended=ended,
        items=items,
        equipment=[*references, *_instruments(used)],
        statements=statements,
        entries=entries,
        warnings=[*told, *_omissions(details, items, references, entries, room)],
    )


def _draft(record: Record) -> CertificateDetails:
    laboratory = (record.setup.station.laboratory or "").strip() or NOT_STATED
    return CertificateDetails(
        number=record.run,
        responsible=[NOT_STATED],
        location="other",
        laboratory=Party.model_validate(_NOBODY | {"name": laboratory}),
        customer=Party.model_validate(_NOBODY),
    )


def _with_certificates(run: Run, recipe: Recipe) -> Run:
    setup = run.record.setup
    setup = replace(setup, certificates={**setup.certificates, **recipe.certificates})
    return run._replace(record=replace(run.record, setup=setup))


def _is_of(text: str, names: Sequence[str] | set[str]) -> bool:
    return any(validity.mentions(text, name) for name in names)


def _device(record: Record, name: str) -> Device:
    if (standard := record.setup.station.standards.get(name)) is None:
        return Device(name)
    description = f"{kind_of(standard)}, rated {standard.rated}"
    if len(ranges := list(getattr(standard, "ranges", ()))) > 1:
        description = f"ac-dc standard with {len(ranges)} ranges, {ranges[0]} to {ranges[-1]}"
    return Device(
        name,
        description,
        standard.serial,
        standard.maker,
        standard.model,
        nominal=nominal_of(standard),
    )


def _items(used: Sequence[Found], order: Order) -> list[Device]:
    records = {name: each.run.record for each in used for name in each.items}
    items: list[Device] = []
    for name, record in (records or {each.result.standard: each.run.record for each in used}).items():
        device, given = _device(record, name), order.details.items.get(name, Item())
        if given.serial and device.serial and not same_name(given.serial, device.serial):
            cause = f'the run measured the serial number "{device.serial}"; is this the right details file?'
            raise order.error(("items", name, "serial"), cause)
        first = min(each.result.span[0] for each in used if name in (*each.items, each.result.standard))
        if given.received and (given.received - utc(first).date()).days > 1:  # a day, for the time zone
            raise order.error(("items", name, "received"), f"it was measured earlier, on {utc(first).date()}")
        items.append(replace(device, **given.model_dump(exclude_none=True)))
    return items


def _reference(record: Record, name: str, recipe: Recipe) -> Device:
    standard, certificate = record.setup.station.standards[name], record.setup.certificates.get(name)
    device = replace(_device(record, name), certificate=certificate.name if certificate else None)
    device = replace(
        device, valid=not (certificate and any(NOT_VALID in each for each in certificate.warnings))
    )
    if name in recipe.certificates:  # the station's number and dates are of the one that it replaces
        return device
    return replace(
        device,
        certificate_number=standard.certificate_number,
        calibrated=standard.calibrated,
        due=standard.due,
    )


def _references(used: Sequence[Found], measured: set[str], recipe: Recipe, order: Order) -> list[Device]:
    numbers, found = order.details.certificate_numbers, dict[Device, None]()
    for each in {
        (one.run.record.run, one.result.measure, one.result.reference): one for one in used
    }.values():
        for name in each.rests_on(measured):
            device = _reference(each.run.record, name, recipe)
            found[replace(device, certificate_number=numbers.get(name, device.certificate_number))] = None
    for name in numbers.keys() - (names := {each.name for each in found}):
        cause = f'these results rest on no reference "{name}"; {suggest(name, names)}'
        raise order.error(("certificate_numbers", name), cause)
    return list(found)


def _instruments(used: Sequence[Found]) -> list[Device]:
    records = {each.run.record.run: each.run.record for each in used}.values()
    listed = dict.fromkeys(each for record in records for each in instruments_used(record))
    return [Device(name, f"Identity: {said}", model=model, instrument=True) for name, model, said in listed]


def _previous(items: Sequence[Device], order: Order) -> dict[str, Certificate]:
    found: dict[str, Certificate] = {}
    for item in items if order.previous else ():
        assert order.previous
        try:
            with warnings_held():  # it keeps its own
                certificate = order.previous(item.name).of(item.serial, None)
        except ValueError as error:
            raise order.error(("previous", "file"), f"{item.name}: {error}") from None
        if any(certificate.points == other.points for other in found.values()):
            cause = 'there are several items; say which each row is of, in a column "standard"'
            raise order.error(("previous", "file"), cause)
        found[item.name] = certificate
    return found


def _check_use(entries: Sequence[Entry], order: Order) -> None:
    """A table that fits no result is the wrong one, or in the wrong units."""
    details, like = order.details, entries[0].place
    for key, given, fits in (
        ("cmc", details.cmc, any(entry.measured.basis != "outside" for entry in entries)),
        ("previous", details.previous, any(entry.having("change") for entry in entries)),
        ("conformity", details.conformity, any(entry.decision for entry in entries)),
    ):
        if given and not fits:
            raise order.error((key,), f"no row of its table holds at any result, such as {like}")


def _analysis_warnings(runs: Sequence[Run], used: Sequence[Found], recipe: Recipe) -> list[str]:
    warnings = [text for run in runs for text in run.evaluation.warnings]
    for run, result in used:
        setup = run.record.setup
        if result.sequence == "acdc" and not (
            recipe.budget or setup.budget_of(setup.campaign.measure[result.measure])
        ):
            warnings.append("a measure has no budget, so U leaves out the errors of the bench itself")
    return list(dict.fromkeys(warnings))


def _recipe(recipe: Recipe, whole: bool) -> Iterator[Statement]:
    if whole and recipe.text.strip():
        yield Statement("remark", "Recipe of the analysis", recipe.text)
    elif recipe.excluded:
        reasons = "; ".join(dict.fromkeys(recipe.excluded.values()))
        yield Statement(
            "remark", "Remark", f"Determinations left out: {len(recipe.excluded)}. Reason: {reasons}"
        )


def _omissions(
    details: CertificateDetails,
    items: Sequence[Device],
    references: Sequence[Device],
    entries: Sequence[Entry],
    room: str,
) -> Iterator[str]:
    """What ISO/IEC 17025 asks for, and this certificate lacks."""
    if not details.traceability:
        yield "the certificate makes no statement of traceability; give `traceability` in the details"
    if not (room or details.conditions):
        yield "the room was not logged; state the conditions as `conditions` in the details"
    if names := [each.name for each in items if not each.serial]:
        yield f"no serial number identifies {some(names)}; give `serial` in the details, under [items.NAME]"
    if names := [each.name for each in references if each.certificate and not each.certificate_number]:
        yield f"no number is given for the certificate of {some(names)}; list it under [certificate_numbers]"
    if places := [str(entry.place) for entry in entries if entry.measured.basis == "outside"]:
        yield f"no CMC covers {some(places)}; the certificate says so"
    if details.conformity and (places := [str(entry.place) for entry in entries if not entry.decision]):
        yield f"conformity is not assessed at {some(places)}, for lack of a limit or of an earlier value"
