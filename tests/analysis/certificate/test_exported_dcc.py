"""The Digital Calibration Certificate of a capacitor, against PTB's schema and Schematron rules."""

import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from lxml import etree
from support import reported

from nullpoint.analysis.certificate.calibration import calibration_of
from nullpoint.analysis.certificate.dcc import dcc_xml
from nullpoint.analysis.certificate.selection import Run
from nullpoint.analysis.evaluate import evaluate
from nullpoint.config.certificate.details import CertificateDetails
from nullpoint.config.certificate.order import Order
from nullpoint.config.recipe import Recipe

SPACES = {"dcc": "https://ptb.de/dcc", "si": "https://ptb.de/si"}
CASE = Path(__file__).parent / "dcc"


@pytest.fixture
def export(cli, tmp_path):
    def call(old="", new="", archive=None):
        details = (CASE / "details.toml").read_text("utf-8").replace(old, new)
        (tmp_path / "details.toml").write_text(details, "utf-8")
        archive = archive or shutil.copy(CASE / "run.h5", tmp_path)
        return cli("export", archive, "--out", tmp_path / "c.xml", "--details", tmp_path / "details.toml")

    return call


@pytest.fixture
def find(tmp_path):
    return lambda query: etree.parse(tmp_path / "c.xml").xpath(query, namespaces=SPACES)


@pytest.mark.parametrize("archive", [lambda: None, reported.archive], ids=["capacitance", "ac-dc"])
def test_it_passes_the_schema_and_the_schematron_rules(export, tmp_path, archive):
    validation = pytest.importorskip("dcclib.validation")
    assert export("responsible", 'traceability = "To the SI."\nresponsible', archive()).code == 0
    offline = etree.XMLParser(no_network=True, resolve_entities=False)
    schema = etree.parse(Path(validation.__file__).parent / "schema/dcc/v3.3.0.xsd", offline)
    etree.XMLSchema(schema).assertValid(etree.parse(tmp_path / "c.xml"))
    found = validation.SchematronValidator.for_dcc().validate_file(str(tmp_path / "c.xml"))
    assert not found.failed_assertions
    assert {each.role for each in found.successful_reports} == {"information"}


def test_a_program_finds_the_value_its_item_the_nominal_and_the_loss(export, find):
    assert export().code == 0
    kinds = "measuredValue referenceValue nominalValue temperature humidityRelative uncertainty"
    assert set(find("//@refType")) == {f"basic_{kind}" for kind in kinds.split()}
    assert len(find("//dcc:quantity[@refType='basic_measuredValue']")) == 1
    assert find("//dcc:result/@refId") == find("//dcc:item/@id") == ["item1"]
    assert find("//dcc:itemQuantity[@refType='basic_nominalValue']/si:real/*/text()") == ["1e-11", r"\farad"]
    loss = "//dcc:quantity[dcc:name/dcc:content='Loss tangent']//si:"
    value, expanded, k = (
        float(*find(f"{loss}{e}/text()")) for e in ("value", "valueExpandedMU", "coverageFactor")
    )
    assert (value, expanded / k) == pytest.approx((1.9e-8, 2.0e-7), rel=0.03, abs=0)
    assert "no statement of traceability" in "".join(find("//dcc:declaration/*/text()"))
    assert not find("//dcc:traceable")


@pytest.mark.parametrize("simulated", [True, False])
def test_only_a_measurement_is_traceable(simulated):
    details = tomllib.loads((CASE / "details.toml").read_text("utf-8")) | {"traceability": "Through R_K."}
    evaluation = replace(evaluate(reported.record()), simulated=simulated)
    runs = [Run("", reported.record(), evaluation)]
    tree = etree.fromstring(dcc_xml(calibration_of(runs, Recipe(), Order(CertificateDetails(**details)))))
    traceable, text = tree.xpath("//dcc:statement[dcc:traceable]/*[position() > 1]", namespaces=SPACES)
    assert traceable.text == ("false" if simulated else "true")
    assert text[0].text.startswith("Through R_K.\nReference standards: REF (certificate ")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2026-12-30", "2025-01-01", "before the measurement ended on 2026-03-02"),
        ('"DE"', '"UK"', "ISO 3166-1"),
    ],
)
def test_impossible_details_are_refused(export, tmp_path, old, new, message):
    outcome = export(old, new)
    assert outcome.code == 2 and message in outcome.err
    assert not (tmp_path / "c.xml").exists()
