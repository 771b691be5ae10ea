"""`@handles` takes a header as a manual prints it."""

import re
from pathlib import Path

import pytest

import nullpoint.sim
from nullpoint.acq.conformance import assert_conforms
from nullpoint.sim import handles
from nullpoint.sim.scpi import _pattern


@pytest.mark.parametrize(
    ("header", "fits", "misses"),
    [
        ("[SENSe:]VOLTage", ":VOLT :SENS:VOLT :SENSE:VOLTAGE", ":SENSVOLT :SENS :VOLTA"),
        ("[SENSe:]VOLTage[:DC]:RANGe?", ":VOLT:RANG? :SENS:VOLT:DC:RANG?", ":VOLT:RANG"),
        ("[SENSe:][VOLTage:]RANGe {<range>|MIN}", ":RANG :VOLT:RANG :SENS:RANG", ":VOLT"),
        ("[SENSe:[VOLTage:]]RANGe", ":RANG :SENS:VOLT:RANG", ":VOLT:RANG"),
        ("VOLTage:[DC:]NPLC", ":VOLT:NPLC :VOLT:DC:NPLC", ":VOLTNPLC"),
        ("[:SENSe[1]]:VOLTage", ":VOLT :SENS1:VOLT", ":SENS2:VOLT"),
        ("[SOURce[1|2]:]FREQuency", ":FREQ :SOUR2:FREQ", ":SOUR"),
        ("CHANnel<n>:SCALe", ":CHAN3:SCAL :CHAN:SCAL", ":SCAL"),
        ("OUTPut[<n>][:STATe]", ":OUTP :OUTP2:STAT", ":STAT"),
    ],
)
def test_spellings(header, fits, misses):
    pattern = _pattern(header)
    assert [each for each in f"{fits} {misses}".split() if pattern.fullmatch(each)] == fits.split()


@pytest.mark.parametrize("header", ["[SENSe:VOLTage", "VOLTage:{AC|DC}", "VOLTage:", ""])
def test_a_header_that_could_never_match_is_refused_at_once(header):
    with pytest.raises(ValueError, match="cannot read"):
        handles(header)


def test_the_guides_driver_and_simulator_conform(tmp_path, monkeypatch):
    guide = (Path(__file__).parents[2] / "docs/guide-driver-engineer.md").read_text("utf-8")
    imports = "".join(f"from nullpoint.{each} import *\n" for each in ("drivers", "sim"))
    blocks = re.findall(r"```py\n(.*?)```", guide, re.DOTALL)
    (tmp_path / "from_the_guide.py").write_text(imports + "\n".join(blocks), "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    import from_the_guide as written

    assert issubclass(written.AcmeDvmSimulator, nullpoint.sim.ScpiInstrument)
    assert_conforms(written.AcmeDvmDriver, written.AcmeDvmSimulator)
