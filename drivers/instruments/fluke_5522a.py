"""The Fluke 5520A and 5522A calibrators: one output at a time, and current on the AUX terminals.

LIMIT, LIMIT? and ISR? are in the 5522A's list of commands (kopsh/SimuBench, fluke-5522a.coverage.yaml).
Their forms are from the manuals of its kin: https://www.easymanua.ls/fluke/5502a/manual?p=214 for the
limits, and https://www.easymanua.ls/fluke/5500a/manual/101986?p=189 for the status bits.
"""

from .fluke_calibrator import SETTING, FlukeCalibrator, Range

_VOLTS, _AMPERES = (10.0, 5e5), (10.0, 3e4)  # the frequencies of the lower ranges


class Fluke5522A(FlukeCalibrator):
    model = "fluke-5522a"
    evidence = (
        "two drivers and a real unit's replies; the forms of ISR?, LIMIT and LIMIT? from related models' "
        "manuals; resolutions, output resistances and the limits of ac and current are recalled"
    )
    identifies_as = "552[02]A"
    hazardous = 33.0
    stores_for = 2.0
    output_reply = rf"{SETTING},([A-Z]+),0(?:\.0+)?E\+00,0,{SETTING}"  # with no second output
    ranges = {  # noqa: RUF012
        ("V", False): (
            Range(0.33, -7, 0.01, resistance=50.0),
            Range(3.3, -6, 0.01),
            Range(33, -5, 0.01),
            Range(330, -4, 0.005),
            Range(1020, -3, 0.005),
        ),
        ("V", True): (
            Range(0.33, -6, 0.01, resistance=50.0, least=0.001, hertz=_VOLTS),
            Range(3.3, -5, 0.01, hertz=_VOLTS),
            Range(33, -4, 0.01, hertz=(10.0, 1e5)),
            Range(330, -3, 0.005, hertz=(45.0, 1e5)),
            Range(1020, -2, 0.002, hertz=(45.0, 1e4)),
        ),
        ("A", False): (
            Range(330e-6, -9, 10),
            Range(0.0033, -8, 10),
            Range(0.033, -7, 7),
            Range(0.33, -6, 7),
            Range(2.99999, -5, 6),
        ),
        ("A", True): (
            Range(0.0033, -8, 7, least=29e-6, hertz=_AMPERES),
            Range(0.033, -7, 5, hertz=_AMPERES),
            Range(0.33, -6, 5, hertz=_AMPERES),
            Range(2.99999, -5, 4, hertz=(10.0, 1e4)),
        ),
    }

    def _next_fault(self) -> str | None:
        reply = self.ask("ERR?")
        code = self.match(r'(0(?=,"(?i:No Errors?)")|[1-9]\d*),"[ !#-~]*"', reply, "an error")[1]
        return None if code == "0" else reply

    def _status(self) -> int:
        # Its status bits are known only from the 5500A, so whether the output is on is taken from OPER?.
        status = super()._status() & ~1
        return status | int(self.match("[01]", self.ask("OPER?"), "0 or 1")[0])
