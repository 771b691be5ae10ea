import pytest
from support.campaigns import CONTRACT, LOGGER, SHORT, write_campaign

from nullpoint.acq.planning.plan import load_plan
from nullpoint.config.errors import InputError
from nullpoint.config.instruments import endpoint_of

AMPLIFIER = {
    "model": "manual-amplifier",
    "gain": "1 A/V",
    "rated_current": "10 A",
    "highest_frequency": "100 kHz",
    "compliance": "5 V",
}


def problems_of(campaign):
    with pytest.raises(InputError) as refused:
        load_plan(campaign)
    return refused.value.problems


def test_the_contract_files_are_the_shared_ones(shared):
    for path in (shared / "contract").iterdir():
        assert (CONTRACT / path.name).read_bytes() == path.read_bytes()


def test_every_mistake_in_both_files_is_reported_at_once(tmp_path, cli):
    measure = {
        "settle": "60 V",
        "repeat": 3,
        "level": "1.6 V",
        "nplc": 900,
        "frequencies": ["1 kHz", "2 MHz"],
    }
    station = {"instruments": {"meter_ref": {"timeout": "20"}, "spare": {"model": "fluke-572a"}}}
    campaign = write_campaign(tmp_path, measure, station=station, top={"retrys": 1})
    outcome = cli("run", campaign, "--sim", "--out", tmp_path / "run.h5")
    assert outcome.code == 2
    for expected in (
        'measure[1].settle: wrong unit in "60 V"',
        'measure[1].repeat: unknown key; did you mean "repeats"?',
        'retrys: unknown key; did you mean "retries"?',
        "above the 1.5 V rating of PMJTC-1",
        "above the 1.5 V rating of SJTC-7",
        "measure[1].nplc",
        "never extrapolated",
        "ac (fluke-5720a)",
        'instruments.meter_ref.timeout: "20" has no unit',
        'did you mean "fluke-5720a"?',
    ):
        assert expected in outcome.err
    assert "Traceback" not in outcome.err
    assert not list(tmp_path.glob("*.h5*"))


@pytest.mark.parametrize(
    ("measure", "station", "expected"),
    [
        ({"switch": "swich"}, {}, 'no instrument "swich"; did you mean "switch"?'),
        ({"ac_source": "meter_ref"}, {}, "is no source, but a voltmeter"),
        ({"sequence": "ac-dc"}, {}, 'did you mean "acdc"?'),
        ({"level": 1.4}, {}, "needs its unit"),
        ({"level": "1,4 V"}, {}, "ambiguous"),
        ({"budget": "none.csv"}, {}, "none.csv: no such file"),
        ({}, {"instruments": {"switch": {"rated_voltage": "1 V"}}}, "above its 1 V rating"),
        ({}, {"instruments": {"switch": {"rated_current": "10 mA"}}}, "above its 10 mA rating"),
        ({}, {"instruments": {"dc": {"address": "gpib::04"}}}, '"ac" has the same address'),
        ({}, {"instruments": {"dc": {"address": None}}}, "address: this key is required"),
        ({}, {"instruments": {"dc": 5}}, "should be a table"),
        ({}, {"standards": {"SJTC-7": {"rated": "1.5 F"}}}, "standards.SJTC-7.rated"),
        ({}, {"standards": {"SJTC-7": {"kind": "converter"}}}, 'did you mean "thermal-converter"?'),
        ({}, {"standards": {"SJTC-7": {"rated": "4 mA"}}}, "above the 4 mA rating of SJTC-7"),
        ({}, {"standards": {"SJTC-7": {"resistance": "10 Ω"}}}, "(fluke-5720a)"),  # 148 mA of load
        ({}, {"standards": {"PMJTC-1": {"certificate": "gone.csv"}}}, "gone.csv: no such file"),
        ({"level": "4 mA", "bare_difference": True}, {}, "a live current source must never be opened"),
        (
            {"level": "6 mA", "bare_difference": True, "amplifier": "amplifier"},
            {"instruments": {"amplifier": AMPLIFIER}},
            "gives 1.8 V, above the 1.5 V rating of SJTC-7",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, measure, station, expected):
    problems = problems_of(write_campaign(tmp_path, SHORT | measure, station=station))
    assert expected in "\n".join(problems)
    assert all(str(tmp_path) in problem for problem in problems)


def test_a_message_gives_the_line(tmp_path):
    for path in CONTRACT.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes().replace(b"repeats", b"repeets"))
    assert problems_of(tmp_path / "campaign.toml")[0].startswith(f"{tmp_path / 'campaign.toml'}, line 14, ")


def test_the_rating_itself_is_allowed_in_any_unit(tmp_path):
    assert (
        load_plan(write_campaign(tmp_path, {"level": "1500 mV"})).setup.campaign.measure[0].level.value == 1.5
    )


def test_a_budget_that_stops_short_is_refused_before_the_run(tmp_path):
    campaign = write_campaign(tmp_path, {}, top={"budget": "budget.csv"})
    (tmp_path / "budget.csv").write_text("name,frequency,u (µV/V)\ntee,1 kHz,0.2\ntee,10 kHz,0.3\n", "utf-8")
    assert "100 kHz" in problems_of(campaign)[0]


def test_room_limits_need_a_logger(tmp_path):
    top = {"room": {"temperature": "(23 ± 1) °C"}}
    assert "need a room logger" in problems_of(write_campaign(tmp_path, top=top))[0]
    assert load_plan(write_campaign(tmp_path, station=LOGGER, top=top)).logger == "room"


def test_files_saved_by_notepad_load(tmp_path):
    for path in CONTRACT.iterdir():
        (tmp_path / path.name).write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_plan(tmp_path / "campaign.toml").setup.station.standards["SJTC-7"].resistance == 300


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = 1\nraise RuntimeError('no')", "own.py, line 2: RuntimeError: no"),
        ("def (", "own.py, line 1: SyntaxError"),
        ("x = 1", "defines no driver"),
        (
            "from nullpoint.drivers import ScpiDriver\nclass Mine(ScpiDriver):\n    model = 'fluke-5720a'",
            '"fluke-5720a" is taken',
        ),
    ],
)
def test_a_broken_plugin_is_named(tmp_path, source, expected):
    campaign = write_campaign(tmp_path, station={"plugins": ["own.py"]})
    (tmp_path / "own.py").write_text(source)
    assert expected in problems_of(campaign)[0]


def test_each_way_to_write_an_address_is_one_endpoint():
    groups = [
        ["COM3", "ASRL3::INSTR", "asrlcom3::instr"],
        ["COM30"],
        ["GPIB0::4::INSTR", "GPIB::04"],
        ["GPIB0::40::INSTR"],
        ["GPIB1::4::INSTR"],
        ["/dev/ttyUSB0", "ASRL/dev/ttyUSB0::INSTR"],
        ["TCPIP::localhost::5025::SOCKET", "TCPIP0::127.0.0.1::5025::SOCKET"],
    ]
    endpoints = [{endpoint_of(address) for address in group} for group in groups]
    assert all(len(each) == 1 for each in endpoints)
    assert len(set.union(*endpoints)) == len(groups)


def test_check_identifies_and_only_asks(cli):
    outcome = cli("check", CONTRACT / "campaign.toml", "--sim", "--json", "--trace")
    assert len(outcome.json["instruments"]) == 5
    # 30 min, and two points of 49 steps of a little over a minute.
    assert 1800 + 2 * 49 * 60 < outcome.json["duration"] < 3 * 3600
    sent = {line.split(" > ")[1] for line in outcome.err.splitlines() if " > " in line}
    assert sent and all("?" in command for command in sent)


def test_init_lists_and_never_overwrites(tmp_path, cli):
    assert "euramet-k12" in cli("init").out
    assert cli("init", "acdc", tmp_path).code == 0
    (tmp_path / "campaign.toml").write_text("mine")
    assert cli("init", "acdc", tmp_path).code == 2
    assert (tmp_path / "campaign.toml").read_text() == "mine"
    assert 'did you mean "acdc"' in cli("init", "acdk", tmp_path).err
