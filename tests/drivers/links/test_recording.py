import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.benches import SERIAL, Script, joined

from nullpoint.config.errors import InputError
from nullpoint.drivers.faults import InstrumentFault, LinkError, LinkFault
from nullpoint.drivers.links.recording import Recording, ReplayMismatch, TracedLink
from nullpoint.sim.clock import VirtualClock


def talk(driver):
    driver.resynchronise()
    driver.prepare()
    return driver.conditions()


@pytest.fixture
def recorded(tmp_path):
    rig, path = joined("fluke-1620a", SERIAL, prepare=False), tmp_path / "wire.txt"
    with path.open("w", encoding="utf-8") as file:
        rig.driver.link = TracedLink(rig.link, "it", file, rig.clock)
        conditions = talk(rig.driver)

    def replay(change=lambda text: text):
        path.write_text(change(path.read_text(encoding="utf-8")), encoding="utf-8")
        link = Recording.read(path).link("it")
        found = talk(type(rig.driver)("it", rig.driver.settings, link, link))
        link.finish()
        return found

    return replay, conditions, path


def test_a_recording_is_readable_and_replays(recorded):
    replay, conditions, path = recorded
    assert ' it > "*IDN?\\r"\n' in path.read_text(encoding="utf-8")
    assert replay() == conditions


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace("MEAS? 1", "MEAS? 2"), "line 7: the driver did"),
        (lambda text: text.replace("MEAS? 1\\r", "MEAS? 1\\r\\n"), "line 7: the driver did"),
        (lambda text: text + '9.0 it < "1\\r"\n', "line 9: 1 left over"),
        (lambda text: text + '9.0 it > "*RST\\r"\n', "left over"),
        (lambda text: text.replace('1.10\\r"', '1.10\\r0\\r"'), "line 3: the driver reads up to"),
        (lambda text: "".join(text.splitlines(True)[:-1]), "after the end"),
    ],
)
def test_any_byte_changed_or_left_over_fails(recorded, change, cause):
    with pytest.raises(ReplayMismatch, match=cause):
        recorded[0](change)


def test_a_mismatch_that_the_driver_swallows_still_fails(recorded):
    link = Recording.read(recorded[2]).link("it")
    with pytest.raises(ReplayMismatch):
        link.write(b"x")
    talk(type(driver := joined("fluke-1620a", SERIAL).driver)("it", driver.settings, link, link))
    with pytest.raises(ReplayMismatch, match="line 1"):
        link.finish()


@pytest.mark.parametrize("fault", ["timeout", "dropped"])
def test_faults_replay_as_they_happened(tmp_path, fault):
    rig, path = joined("fluke-1620a", SERIAL), tmp_path / "wire.txt"
    rig.strike(fault)
    with path.open("w", encoding="utf-8") as file, pytest.raises(LinkFault) as first:
        rig.driver.link = TracedLink(rig.link, "it", file, rig.clock)
        rig.driver.conditions()
    link = Recording.read(path).link("it")
    with pytest.raises(InstrumentFault) as second:
        type(rig.driver)("it", rig.driver.settings, link, link).conditions()
    link.finish()
    assert str(first.value) == str(second.value)


@given(st.binary(min_size=1), st.text(min_size=1))
def test_any_bytes_and_any_name_survive(tmp_path_factory, data, name):
    path = tmp_path_factory.getbasetemp() / "bytes.txt"
    with path.open("w", encoding="utf-8") as file:
        TracedLink(Script(data), name, file, VirtualClock()).write(data)
    assert path.read_text(encoding="ascii").count("\n") == 1
    link = Recording.read(path).link(name)
    link.write(data)
    link.finish()


def test_a_trace_that_cannot_be_written_never_stops_a_command(caplog):
    file, script = io.StringIO(), Script("STBY")
    file.close()
    link = TracedLink(script, "source", file, VirtualClock())
    link.write(b"STBY\n")
    assert not script.exchanges and "trace of source stops" in caplog.text
    with pytest.raises(LinkError):
        link.read(b"\n", 1)


def test_another_file_is_refused(tmp_path):
    (path := tmp_path / "wire.txt").write_text('# note\n0.1 it > "Ω"\n', encoding="utf-8")
    with pytest.raises(InputError, match="line 2"):
        Recording.read(path)
