"""Faults that leave every reply in order."""

import pytest
from support.benches import joined

from nullpoint.config.circuit import Output
from nullpoint.config.errors import InputError

ROUTES = {"ac": [101], "dc": [102]}


def read(meter, volts):
    meter.inputs.volts["it"] = volts
    meter.driver.start()
    return meter.driver.fetch().value


@pytest.mark.parametrize("model", ["keithley-2182a", "keysight-3458a", "fluke-8508a"])
@pytest.mark.parametrize(("kind", "shown"), [("frozen", 7e-3), ("floating", 7e-3), ("reversed", -5e-3)])
def test_a_meter_stops_following_its_input_for_a_while(model, kind, shown):
    meter = joined(model)
    meter.driver.configure(0.01, 5)
    before = read(meter, 7e-3)
    meter.strike(kind, lasts="5 min")
    during = [read(meter, 5e-3) for _ in range(4)]
    assert during == pytest.approx([shown] * 4, abs=2e-6)
    assert (set(during) == {before}) == (kind == "frozen")
    meter.clock.sleep(300)
    assert read(meter, 5e-3) == pytest.approx(5e-3, abs=2e-6)


def test_contacts_stick_while_the_switch_reports_each_route():
    switch = joined("keysight-34970a", routes=ROUTES)
    switch.strike("stuck", on="dc", lasts="1 min")
    for told, made in [("ac", "ac"), ("dc", "dc"), ("ac", "dc")]:
        switch.driver.select(told)
        switch.driver.verify(told)
        assert switch.bench.routes["it"] == {made}
    switch.clock.sleep(60)
    assert switch.bench.routes["it"] == {"ac"}


def test_a_gain_error_begins_at_its_frequency_and_setting():
    source = joined("fluke-5720a")
    source.strike("gain", error="13 %", from_frequency="500 kHz", from_setting="1 V")
    for volts, hertz, made in [(1.5, 1e3, 1.5), (0.5, 1e6, 0.5), (1.0, 1e6, 1.13)]:
        assert source.driver.set(Output(volts, "V", hertz)).amplitude == volts
        assert source.bench.drives["it", 1].amplitude == pytest.approx(made)


def test_contacts_cannot_stick_on_a_route_that_the_switch_lacks():
    fault = {"kind": "stuck", "instrument": "it", "after": "0 s", "on": "rf"}
    with pytest.raises(InputError, match="no such route"):
        joined("keysight-34970a", routes=ROUTES, bench={"faults": [fault]})
