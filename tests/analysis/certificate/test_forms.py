"""The three forms: what ISO/IEC 17025 asks of them, the user's text and logo, and reading a DCC back."""

import io
import re
from pathlib import Path

import pytest
from lxml import etree, html
from PIL import Image, PngImagePlugin
from pypdf import PdfReader
from support import reported
from support.certifying import capacitance, first_day

from nullpoint.config.certificate import load_certificate

MARKUP = '</style><script>x()</script> #read("/x") *b* $a$ ]]> "; } \\'


def picture(kind="PNG", size=(90, 30), **options):
    Image.new("RGB" if size[0] < 1000 else "1", size, 1).save(content := io.BytesIO(), kind, **options)
    return content.getvalue()


def everything():
    return {
        "logo": "logo.png",
        "order": "PO-5",
        "accreditation": "Accredited as no. 9.",
        "replaces": "N-41, whose customer was wrong.",
        "items": {"TS": {"condition": "Not adjusted."}},
        "cmc": "cmc.csv",
        "previous": {"file": "last.csv", "number": "N-7"},
        "conformity": {"specification": "Data sheet", "rule": "conditional", "limit": "50 µV/V"},
        "files": {
            "logo.png": picture(),
            "cmc.csv": "frequency,U (µV/V)\n1 kHz,6.6",
            "last.csv": "frequency,value (µV/V),u (µV/V)\n100 kHz,1,1",
        },
    }


@pytest.mark.parametrize("form", ["pdf", "html", "xml"])
def test_each_form_has_what_iso_17025_asks(certified, form):
    certified.real()
    results = certified.results(form=form, **everything())
    text = certified.text().replace("&amp;", "&")
    wanted = (
        "N-42|Lab A|1 Road|Meters & Co|PO-5|Acme|T9|S-1|Not adjusted.|2026-03-02|each polarity of dc"
        "|room temperature 2|Traceable to the SI.|REF-17|R-9|95.45 %|Head of section|relate only to the items"
        "|reproduced only in full|Accredited as no. 9.|replaces N-41|certificate N-7|Decision rule|rests on 4"
    )
    assert [each for each in wanted.split("|") if each not in text] == []
    if form == "xml":
        stated = certified.find("//dcc:quantity[@refType='basic_measuredValue']//si:valueExpandedMU/text()")
        assert list(map(float, stated)) == [each["U"] for each in results]
        return
    assert "Signature and date" in text and "End of certificate N-42" in text
    assert all(re.search(rf"{each['value']:.1f}\s[*†]?{each['U']:.1f}", text) for each in results)
    if form == "pdf":
        pages = certified.pages()
        assert all(f"Page {n} of {len(pages)}" in page and "N-42" in page for n, page in enumerate(pages, 1))
        assert len(PdfReader(certified.out).pages[0].images) == 1


@pytest.mark.parametrize("archive", [first_day, capacitance])
def test_the_dcc_passes_the_schema_and_the_schematron_rules(certified, archive):
    validation = pytest.importorskip("dcclib.validation")
    assert certified(archive(), **(everything() if archive is first_day else {})).code == 0
    offline = etree.XMLParser(no_network=True, resolve_entities=False)
    schema = etree.parse(Path(validation.__file__).parent / "schema/dcc/v3.3.0.xsd", offline)
    etree.XMLSchema(schema).assertValid(etree.parse(certified.out))
    found = validation.SchematronValidator.for_dcc().validate_file(str(certified.out))
    assert not found.failed_assertions
    assert {each.role for each in found.successful_reports} == {"information"}


@pytest.mark.parametrize("archive", [first_day, capacitance])
def test_the_dcc_reads_back_as_a_references_certificate(certified, archive):
    certified.real()
    results = certified.results(archive(), **(everything() if archive is first_day else {}))
    for each in results:
        certificate = load_certificate(certified.out, standard=each["standard"])
        value, u, _ = certificate.on_range(each["range"]).at(each["frequency"], each["level"])
        assert (value * 1e6, u * 1e6) == pytest.approx((each["value"], each["U"] / each["k"]))
        assert not certificate.warnings
    assert certificate.ranges == (["2.2 V", "high"] if archive is first_day else [])


def test_last_years_dcc_gives_the_change(certified, tmp_path):
    certified(capacitance())
    certified.out.rename(tmp_path / "last.xml")
    outcome = certified(capacitance(), previous={"file": "last.xml", "number": "N-7"})
    assert [each["change"] for each in outcome.json["results"]] == [0, 0]
    assert "the last certificate: last.xml" in certified.text() and "marked as not valid" in outcome.err


@pytest.mark.parametrize("form", ["pdf", "html", "xml"])
def test_the_laboratorys_wording_stays_text(certified, form):
    keys = ("number", "title", "method", "conditions", "traceability", "accreditation", "reproduction")
    wording = dict.fromkeys(keys, MARKUP) | {"remarks": ["a\u202eb\x07"], "responsible": [MARKUP]}
    assert certified(form=form, laboratory={"name": MARKUP}, **wording).code == 0
    if form == "pdf":
        text = certified.text()
    else:
        tree = (html if form == "html" else etree).parse(certified.out).getroot()
        assert not tree.xpath("//script") and not any("x()" in each for each in tree.xpath("//style/text()"))
        text = "".join(tree.itertext())
    assert "".join(text.split()).count("".join(MARKUP.split())) >= 8
    assert "\x07" not in text and "\u202e" not in text


def test_only_a_logos_pixels_are_kept(certified):
    (notes := PngImagePlugin.PngInfo()).add_text("Comment", MARKUP)
    certified(logo="logo.png", files={"logo.png": picture(pnginfo=notes) + b"<script>"})
    (stored,) = certified.find("//dcc:dataBase64/text()")
    certified(logo="logo.png", files={"logo.png": picture()})
    assert certified.find("//dcc:dataBase64/text()") == [stored]
    assert certified(form="pdf", logo="logo.jpg", files={"logo.jpg": picture("JPEG")}).code == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b'<svg onload="x()"/>', "must be a PNG or JPEG"),
        (lambda: picture()[:60], "is damaged"),
        (lambda: picture() + bytes(2_000_000), "limit of 2 MB"),
        (lambda: picture(size=(5000, 5000)), "16 million pixels"),
    ],
)
def test_an_unfit_logo_is_refused(certified, content, cause):
    assert cause in certified.refusal(logo="logo.png", files={"logo.png": content()})


def test_a_warning_reaches_the_customer_until_the_signatory_has_reviewed_it(certified):
    overdue = "the certificate of REF was due on 2026-01-01"
    outcome = certified(reported.archive())
    assert overdue in outcome.err and overdue in certified.text()
    assert "no number is given for the certificate of REF" in outcome.err
    outcome = certified(reported.archive(), reviewed_warnings=[overdue], certificate_numbers={"REF": "K-1"})
    assert overdue in outcome.err and overdue not in certified.text()
    assert "REF (certificate K-1)" in certified.text() and "no budget" in certified.text()


@pytest.mark.parametrize(
    ("details", "cause"),
    [
        ({"items": {"T5": {}}}, 'items.T5: no result is of "T5"'),
        ({"items": {"TS": {"serial": "S-2"}}}, 'measured the serial number "S-1"'),
        ({"certificate_numbers": {"PMJTC": "1"}}, 'rest on no reference "PMJTC"'),
        ({"conformity": {"specification": "-", "rule": "simple"}}, "give the tolerance once"),
        ({"conformity": {"specification": "-", "rule": "simple", "limit": 50}}, "conformity.limit"),
        ({"omit": [{"reason": "All."}]}, "give either a `point`"),
        ({"form": "docx"}, "must end in .pdf"),
    ],
)
def test_wrong_details_are_refused(certified, details, cause):
    assert cause in certified.refusal(**details)


def test_an_earlier_certificate_is_not_replaced_unasked(certified, cli, tmp_path):
    certified()
    before = certified.out.read_bytes()
    outcome = cli("certificate", first_day(), "--details", tmp_path / "details.toml", "--out", certified.out)
    assert outcome.code == 2 and "--overwrite" in outcome.err
    outcome = certified(previous={"file": "c.xml", "number": "N-7"})
    assert outcome.code == 2 and "an input" in outcome.err and certified.out.read_bytes() == before


def test_the_first_page_tells_of_failures_and_warnings(certified):
    rule = {"specification": "-", "rule": "guarded", "limit": "0.5 ppm"}
    assert certified(reported.archive(), form="pdf", conformity=rule).code == 0
    assert re.search(r"2 results: 2 fail.* See \d+ warnings", certified.pages()[0])


def test_a_name_that_the_pdfs_fonts_lack_is_pointed_out(certified, caplog):
    assert certified(form="pdf", customer={"name": "Łódź Ωμέγα Київ 計量"}).code == 0
    assert 'fonts lack "計量"' in caplog.text
