"""The tutorial's job, from the example to its certificates."""

import re
from pathlib import Path

import pytest
from pypdf import PdfReader

PAGE = (Path(__file__).parents[3] / "docs/tutorial.md").read_text("utf-8")


def block(words):
    (found,) = [each for each in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL) if words in each]
    return found


@pytest.mark.slow
def test_the_example_ends_in_a_certificate_of_six_pages_at_most(cli, tmp_path, monkeypatch):
    assert cli("init", "transfer-standard", tmp_path).code == 0
    monkeypatch.chdir(tmp_path)
    campaign, details = Path("campaign.toml").read_text("utf-8"), Path("details.toml")
    Path("again.toml").write_text(campaign.partition("[[measure]]")[0] + block('["1 MHz"]'), "utf-8")
    for name, archive, start in (
        ("campaign", "run", "start = 2027-03-05T08:00:00Z"),
        ("again", "again", block("start")),
    ):
        Path("bench.toml").write_text(start, "utf-8")
        assert (
            cli("run", f"{name}.toml", "--sim", "--bench", "bench.toml", "--out", f"{archive}.h5").code == 0
        )

    def certify(out, *archives):
        return cli("certificate", *archives, "--details", details, "--out", out, "--json").json

    first = certify("first.pdf", "run.h5")
    assert (list(first["marks"]), first["warnings"]) == (["SIMULATED"], [])
    assert [each["verdict"] for each in first["results"]] == ["pass"] * 122
    pages = [page.extract_text() for page in PdfReader("first.pdf").pages]
    assert len(pages) == 5 and all(f"EX-010{n}" in pages[1] for n in range(1, 8))
    assert all(
        heading in page and "Table" in page
        for heading, page in zip(("Results", "Change", "Conformity"), pages[2:], strict=True)
    )

    details.write_text(details.read_text("utf-8") + block("[[remeasured]]"), "utf-8")
    second = certify("certificate.xml", "run.h5", "again.h5")["results"]
    changed = {(a["level"], a["frequency"]) for a, b in zip(first["results"], second, strict=True) if a != b}
    assert changed <= {(20, 1e6)} and "Measured again on 2027-03-08" in Path("certificate.xml").read_text(
        "utf-8"
    )

    details.write_text(details.read_text("utf-8").replace("last-year.csv", "certificate.xml"), "utf-8")
    assert {each["change"] for each in certify("next.html", "run.h5", "again.h5")["results"]} == {0}
