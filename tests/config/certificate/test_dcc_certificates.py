import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import reported

from nullpoint.analysis.certificate.calibration import calibration_of
from nullpoint.analysis.certificate.dcc import dcc_xml
from nullpoint.analysis.certificate.selection import Run
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.certificate import load_certificate
from nullpoint.config.errors import InputError
from nullpoint.config.recipe import Recipe

PPM = r"\micro\volt\volt\tothe{-1}"
EXPANDED = "<si:expandedUnc><si:uncertainty>{}</si:uncertainty><si:coverageFactor>{}</si:coverageFactor>"
EXPANDED += "<si:coverageProbability>{}</si:coverageProbability></si:expandedUnc>"


def named(tag, name, inner="", attributes=""):
    return (
        f"<dcc:{tag} {attributes}><dcc:name><dcc:content>{name}</dcc:content></dcc:name>{inner}</dcc:{tag}>\n"
    )


def real(value, unit, U=None, k=2, p=0.95):
    spread = EXPANDED.format(U, k, p) if U else ""
    return f"<si:real><si:value>{value}</si:value><si:unit>{unit}</si:unit>{spread}</si:real>"


def quantity(name, *parts, **more):
    return named("quantity", name, real(*parts, **more))


def column(name, values, unit, U=None):
    spread = (
        "<si:measurementUncertaintyUnivariateXMLList><si:expandedMUXMLList>"
        f"<si:valueExpandedMUXMLList>{U}</si:valueExpandedMUXMLList>"
        "<si:coverageFactorXMLList>2</si:coverageFactorXMLList>"
        "</si:expandedMUXMLList></si:measurementUncertaintyUnivariateXMLList>"
    )
    inner = f"<si:valueXMLList>{values}</si:valueXMLList><si:unitXMLList>{unit}</si:unitXMLList>"
    return named("quantity", name, f"<si:realListXMLList>{inner}{spread if U else ''}</si:realListXMLList>")


def result(data, conditions="", title="Results", attributes=""):
    inner = f"<dcc:influenceConditions>{conditions}</dcc:influenceConditions>"
    inner += f"<dcc:results><dcc:result><dcc:data>{data}</dcc:data></dcc:result></dcc:results>"
    return named("measurementResult", title, inner, attributes)


def condition(name, value, unit):
    return named(
        "influenceCondition", name, f"<dcc:data><dcc:quantity>{real(value, unit)}</dcc:quantity></dcc:data>"
    )


def dcc(results, items=""):
    return (
        '<dcc:digitalCalibrationCertificate xmlns:dcc="https://ptb.de/dcc" xmlns:si="https://ptb.de/si">'
        f"<dcc:administrativeData><dcc:items>{items}</dcc:items></dcc:administrativeData>"
        f"<dcc:measurementResults>{results}</dcc:measurementResults></dcc:digitalCalibrationCertificate>"
    )


AT_1_KHZ = condition("Frequency", 1, r"\kilo\hertz")
PLAIN = dcc(result(quantity("Ac-dc difference", 3, PPM, 1), AT_1_KHZ))


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("dcc") / "c.xml"

    def read(text, standard=""):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_certificate(path, None, standard)

    return read


def test_our_own_export_comes_back(load, caplog):
    record = reported.record()
    evaluation = evaluate(record)
    calibration = calibration_of([Run("", record, evaluation)], Recipe(), None, as_measured=True)
    certificate = load(dcc_xml(calibration), reported.TEST)
    assert len(certificate.points) == len(evaluation.results) > 1
    for each in evaluation.results:
        value, u, dof = certificate.at(each.frequency, each.level)
        assert (value * 1e6, u * 1e6) == pytest.approx((each.value, each.u), rel=1e-12)
        assert dof == pytest.approx(each.dof, rel=0.1) or min(dof, each.dof) > 100
    assert "SIMULATED" in caplog.text and "DRAFT" in caplog.text


@given(
    st.lists(st.integers(-500, 500), min_size=1, max_size=4),
    st.sampled_from(
        [(PPM, 0), (r"\nano\volt\per\volt", 3), (r"\one", -6), (r"\percent", -4), (r"\micro\one", 0)]
    ),
    st.sampled_from(["columns", "rows", "results"]),
)
def test_any_layout_and_unit(load, values, unit, layout):
    level, U = condition("Test voltage", 200, r"\milli\volt"), f"4e{unit[1]}"
    level += condition("Mains frequency", 50, r"\hertz") + condition("Mains voltage", 230, r"\volt")
    cells = {str(n): f"{value}e{unit[1]}" for n, value in enumerate(values, 1)}
    rows = [
        quantity("f", f, r"\kilo\hertz") + quantity("Difference", x, unit[0], U) for f, x in cells.items()
    ]
    columns = column("f", " ".join(cells), r"\kilo\hertz")
    columns += column("Difference", " ".join(cells.values()), unit[0], U)
    results = {
        "columns": result(f"<dcc:list>{columns}</dcc:list>", level),
        "rows": result("".join(f"<dcc:list>{row}</dcc:list>" for row in rows), level),
        "results": "".join(result(row, level) for row in rows),
    }
    found = [(each.frequency, each.level, each.value, each.u) for each in load(dcc(results[layout])).points]
    assert found == [(1e3 * n, 0.2, float(f"{x}e-6"), 2e-6) for n, x in enumerate(values, 1)]


def test_ranges_and_items(load):
    def on(item, span, value):
        conditions = AT_1_KHZ + condition("Range", span, r"\volt") + condition("Voltage", 2, r"\volt")
        return result(quantity("δ", value, PPM, 1), conditions, attributes=f'refId="{item}"')

    items = named("item", "A", attributes='id="a"') + named("item", "B", attributes='id="b"')
    text = dcc(on("a", 2.2, 1) + on("a", 7, 2) + on("b", 2.2, 3), items)
    assert load(text, "A").on_range("7 V").at(1e3, 2.0).value == 2e-6
    assert load(text, "B").at(1e3, 2.0).value == 3e-6
    with pytest.raises(InputError, match="several standards"):
        load(text, "REF")


def test_results_that_name_their_item_only_in_the_title(load):
    """As earlier releases export them."""
    items, deviation = named("item", "C10") + named("item", "C10 B"), r"\micro\farad\farad\tothe{-1}"
    rows = [
        ("C10", "Capacitance, relative to nominal"),
        ("C10 B", "Capacitance"),
        ("C10 : C10 B", "Ratio of both"),
    ]
    results = [
        result(quantity(name, n, deviation, 1), AT_1_KHZ, f"DRAFT {title}, 100 V, 1 kHz")
        for n, (title, name) in enumerate(rows, 1)
    ]
    assert [load(dcc("".join(results), items), name).at(1e3).value for name in ("C10", "C10 B")] == [
        1e-6,
        2e-6,
    ]


def test_a_capacitance_deviates_from_its_nominal_and_its_loss_is_no_deviation(load):
    data = quantity("Nominal value", 10, r"\pico\farad") + quantity(
        "Capacitance", 10.00002, r"\pico\farad", 1e-6
    )
    data += quantity("Loss tangent error", 2e-6, r"\one", 1e-6)
    certificate = load(dcc(result(data, AT_1_KHZ)))
    assert (certificate.quantity, certificate.at(1e3)) == ("F", (2e-6, 5e-8, math.inf))


def test_a_k_above_2_means_few_degrees_of_freedom_only_at_95_percent(load):
    for k, p, dof in ((2.28, 0.9545, 10), (2.58, 0.99, math.inf)):
        assert load(dcc(result(quantity("δ", 3, PPM, k, k=k, p=p), AT_1_KHZ))).at(1e3) == (3e-6, 1e-6, dof)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "3">]>' + PLAIN, "DOCTYPE"),
        (PLAIN[:-9], "not valid XML"),
        ("<html/>", "not a Digital Calibration Certificate"),
        ("<a>" * 200, "nested more than"),
        (PLAIN.replace(">3<", ">3,1<"), "not a number"),
        (PLAIN.replace("Ac-dc difference", "Correction"), "no result is a relative deviation.*Correction"),
        (PLAIN.replace("difference", "difference, less that of B"), "relative to another"),
        (PLAIN.replace("Ac-dc difference", "Difference from 1 kHz"), "relative to another"),
        (PLAIN.replace(AT_1_KHZ, ""), "no frequency"),
        (PLAIN.replace(AT_1_KHZ, AT_1_KHZ + condition("f", 2, r"\hertz")), "not clear which"),
        (PLAIN.replace(">2<", ">95<"), "coverage probability"),
        (dcc(result(column("δ", "1 2 3", PPM, "1 2"), AT_1_KHZ)), "differ in length"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(load, text, cause):
    with pytest.raises(InputError, match=rf"c\.xml.*{cause}"):
        load(text)


def test_the_size_is_limited(load):
    with pytest.raises(InputError, match="limit of 20 MB"):
        load(PLAIN + " " * 20_000_000)
