import re

import matplotlib
import pytest
from lxml import html
from pypdf import PdfReader

from nullpoint.analysis.documents.document import Document, Facts, Heading, Notice, Paragraph, Plot, Table
from nullpoint.analysis.documents.render import check_report_path, write_report
from nullpoint.config.errors import InputError

MARKUP = '<b>x</b> #panic() $a^$ *y* {{7*7}} "q" --'


def draw(figure):
    axes = figure.subplots()
    axes.loglog([1, 10, 1000], [1e-3, 1e-4, 1e-6], label=MARKUP)
    axes.set_ylabel("δ (µV/V)\x07")
    axes.legend()


def everywhere(text):
    table = Table([text, "n"], [[text, "1"]], text)
    blocks = [Heading(text), Paragraph(text), Notice(text), Facts([(text, text)]), table, Plot(text, draw)]
    return Document(text, blocks)


def pages(path):
    return [page.extract_text() for page in PdfReader(path).pages]


def test_html_keeps_text_as_text_and_loads_nothing(tmp_path):
    before = dict(matplotlib.rcParams.items())
    write_report(everywhere(MARKUP), tmp_path / "r.html")
    source = (tmp_path / "r.html").read_text(encoding="utf-8")
    page = html.fromstring(source)
    assert not page.xpath("//b | //script | //link | //*[@src]")
    assert not re.search("https?:", source)
    for tag in ("h1", "h2", "dt", "dd", "th", "td"):
        assert page.xpath(f"//{tag}")[0].text == MARKUP
    assert {MARKUP, "10⁻⁶"} <= {text.text for text in page.xpath("//svg//text")}
    assert dict(matplotlib.rcParams.items()) == before


def test_pdf_keeps_text_as_text(tmp_path):
    write_report(everywhere(f"{MARKUP} µ Ω δ χ² −1"), tmp_path / "r.pdf")
    text = "".join("".join(pages(tmp_path / "r.pdf")).split())
    assert text.count("".join(MARKUP.split())) >= 11
    assert re.search("[µμ][\u2126\u03a9]δχ²−1", text)


def test_a_wide_table_loses_no_cell_and_every_simulated_page_is_marked(tmp_path):
    rows = [[f"Lab{i}", *(f"{i}.{j:02}7" for j in range(21))] for i in range(70)]
    table = Table(["", *(f"Lab{j}" for j in range(21))], rows, "Pairs")
    write_report(Document("Matrix", [table], simulated=True), tmp_path / "r.pdf")
    found = pages(tmp_path / "r.pdf")
    assert len(found) > 1
    assert all("SIMULATED" in page for page in found)
    assert {cell for row in rows for cell in row} <= set(" ".join(found).split())


@pytest.mark.parametrize("ending", ["html", "PDF"])
def test_empty_blocks_render_and_a_real_report_is_not_marked(tmp_path, ending):
    path = tmp_path / f"r.{ending}"
    write_report(Document("Empty", [Table(["a"], []), Facts([]), Paragraph("")]), path)
    text = path.read_text(encoding="utf-8") if ending == "html" else pages(path)[0]
    assert "Empty" in text
    assert "SIMULATED" not in text
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("run.h5", "must end in"), ("no/r.pdf", "does not exist")])
def test_a_bad_path_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_report_path(tmp_path / name)
