import pytest
from support.benches import SERIAL, SOCKET, joined, scripted

from nullpoint.drivers.faults import BadReply, InstrumentFault, WrongInstrument

MODEL = "vaisala-ptu300"
NO_ERRORS = ("ERRS", "No errors")
STILL = {
    "temperature_swing": "0 K",
    "humidity_swing": "0 %",
    "pressure_swing": "0 Pa",
    "pressure": "987.6 hPa",
}
REAL = {
    "P= 1013.2 hPa T= 31.1 'C RH= 38.3 %RH": (31.1, 38.3, 101320),
    "P1= 1008.9 hPa P2= 1009.1 hPa P= 1009.0 hPa T= 23.9 'C RH= 34.5 %RH": (23.9, 34.5, 100900),
    "RH= 98.4 %RH T= 31.1 'C": (31.1, 98.4, None),
    "RH= 16.03%RH T= 74.66'F": (23.7, 16.03, None),
    "pressure = 1013.02 hPa": (None, None, 101302),
    "Tdf=****** 'C H2O=****** ppm": (None, None, None),
    "P= 29.921 inHg T= 23.0 'C RH=***.* %RH Td= 11.0 'C": (23.0, None, 101324.1),
}


@pytest.mark.parametrize("reply", REAL)
def test_the_manuals_readings(reply):
    found = scripted(MODEL, ("SEND", reply), NO_ERRORS).conditions()
    assert found[:3] == tuple(value and pytest.approx(value) for value in REAL[reply])


@pytest.mark.parametrize("reply", list(REAL)[:5])
def test_every_cut_or_splice_is_refused(reply):
    for cut in range(1, len(reply)):
        for damaged in (
            reply[cut:],
            reply[:cut],
            reply[:cut] + reply,
            reply[:cut] + "\xb5" + reply[cut + 1 :],
        ):
            driver = scripted(MODEL, ("SEND", reply), ("SEND", reply), ("SEND", damaged), NO_ERRORS)
            driver.prepare()
            with pytest.raises(BadReply):
                driver.conditions()


@pytest.mark.parametrize(
    ("reply", "words"),
    [("1013.250 hPa 23.000 'C", 'FORM " P=" '), ("P= 0.01 barg", "not a unit"), ("T= 230.1 'C", "of a room")],
)
def test_what_cannot_be_trusted_is_explained(reply, words):
    with pytest.raises(BadReply, match=words):
        scripted(MODEL, ("SEND", reply), NO_ERRORS).conditions()


def test_an_error_that_stars_nothing_spoils_the_reading():
    with pytest.raises(InstrumentFault, match="Supply low; Checksum"):
        scripted(MODEL, ("SEND", "P= 1013.2 hPa"), ("ERRS", "FAIL", "Supply low", "Checksum")).conditions()


def test_identities():
    listed = ("Serial number  : D1140055", "Module 2       : BARO-1")
    assert scripted(MODEL, ("?", ">?", "PTU300 / 3.01", *listed)).identify().serial == "D1140055"
    assert scripted(MODEL, ("?", "HMT330 / 5.10", *listed)).identify().serial == "D1140055"
    with pytest.raises(WrongInstrument):
        scripted(MODEL, ("?", "DMT152 / 1.0", *listed)).identify()


@pytest.mark.parametrize("address", [SERIAL, SOCKET])
@pytest.mark.parametrize("traits", [{}, {"echo": False}, {"unit": "F"}, {"running": True}])
def test_it_reads_the_room_however_the_unit_is_set(address, traits):
    rig = joined(MODEL, address, bench={"room": STILL}, traits=traits)
    for _ in range(2):
        assert rig.driver.conditions()[:3] == pytest.approx((23, 50, 98760))
    assert set(rig.link.sent) == {"S", "?", "SEND", "ERRS"}  # nothing that it stores


def test_a_failed_sensor_leaves_the_others():
    found = joined(MODEL, SERIAL, bench={"room": STILL}, traits={"failed": ["RH"]}).driver.conditions()
    assert found[:3] == (23, None, 98760)
    assert "RH measurement failed" in found.reply


@pytest.mark.parametrize("kind", ["timeout", "late-reply", "split-reply", "garbled", "dropped"])
@pytest.mark.parametrize("seed", range(4))
def test_after_a_fault_it_gives_the_room_of_now(kind, seed):
    excursion = {"at": "100 s", "lasts": "100 s", "temperature": "2 K"}
    rig = joined(MODEL, SERIAL, bench={"seed": seed, "room": {**STILL, "excursions": [excursion]}})
    rig.strike(kind)
    try:
        assert rig.driver.conditions()[:3] == (23, 50, 98760)  # only the echo or the prompt was hit
    except InstrumentFault:
        rig.driver.resynchronise()
    rig.clock.sleep(150 - rig.clock.now())
    assert rig.driver.conditions().temperature == 25
