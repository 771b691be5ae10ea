import pytest

from nullpoint.config.budget.files import load_budget
from nullpoint.config.certificate import load_certificate
from nullpoint.config.errors import InputError
from nullpoint.config.quantities import Level
from nullpoint.config.recipe import load_recipe
from nullpoint.config.tables.reader import TableOptions

PLAIN = "frequency,value (µV/V),U (µV/V),k{}\n1 kHz,0.4,1.0,2{}\n"
RANGES = (
    "range (V),level (V),f (kHz),value (µV/V),u\n2,1,1,2,1\n2,2,1,4,1\n6,2,1,-1,1\n6,5,1,5,1\n20,10,1,9,1\n"
)


@pytest.fixture
def load(tmp_path):
    def read(text, standard="", **options):
        (tmp_path / "c.csv").write_text(text, encoding="utf-8")
        return load_certificate(tmp_path / "c.csv", TableOptions(**options), standard)

    return read


def test_the_usual_names_are_known(load, caplog):
    header = "Voltage (mV);Freq. (kHz);AC-DC Difference (ppm);Expanded uncertainty;Coverage factor;ν_eff"
    certificate = load(f"{header}\n20;1;14;6;3;9\n")
    assert certificate.at(1e3, Level(0.02, "V")) == (14e-6, 2e-6, 9)
    with pytest.raises(ValueError, match="only 20 mV, not 200 mV"):
        certificate.at(1e3, Level(0.2, "V"))
    assert load('f (Hz),δ (ppm),"Uncertainty (ppm, k=2)"\n50,1,4\n').at(50).u == 2e-6
    assert not caplog.text


def test_a_shunt_is_certified_at_its_current(load, caplog):
    certificate = load("voltage (V),current (mA),f (Hz),value (µA/A),u\n0.8,10,50,1,1\n")
    assert (certificate.level_unit, certificate.points[0].level) == ("A", 0.01)
    assert '"voltage": this is not used' in caplog.text


def test_an_unused_column_is_named(load, caplog):
    load(PLAIN.format(",Temperature (°C),,empty", ",23,N,"))
    assert 'the columns "Temperature", "#6" are not used' in caplog.text


@pytest.mark.parametrize(
    "name", ["Applied (V)", "levle", "Correction (µV/V)", "Base (kHz)", "Ranges", "Excluded"]
)
def test_a_column_that_could_change_the_meaning_is_refused_until_settled(load, caplog, name):
    text, bare = PLAIN.format(f",{name}", ",1"), name.split()[0]
    with pytest.raises(InputError, match=rf'column "{bare}".*ignore_columns = \["{bare}"\]'):
        load(text)
    assert load(text, ignore_columns=[bare]).at(1e3).value == 0.4e-6
    assert not caplog.text


@pytest.mark.parametrize("name", ["sensitivty", "multiplier", "divisor", "Sensitivity factor"])
def test_so_is_one_in_a_budget(tmp_path, name):
    (tmp_path / "b.csv").write_text(f"name,u (µV/V),{name}\nTee,1,2\n", encoding="utf-8")
    with pytest.raises(InputError, match=f'"{name}".*ignore_columns'):
        load_budget(tmp_path / "b.csv")
    assert load_budget(tmp_path / "b.csv", TableOptions(ignore_columns=[name])).terms


def test_a_probability_is_no_coverage_factor(load, tmp_path):
    for text in (PLAIN.format("", "").replace(",2\n", ",95\n"), "frequency,value (ppm),U (k=95)\n1 Hz,1,1\n"):
        with pytest.raises(InputError, match="95 is a coverage probability"):
            load(text)
    (tmp_path / "b.csv").write_text("name,U (µV/V),k\nTee,1,95.45\n", encoding="utf-8")
    with pytest.raises(InputError, match="coverage probability"):
        load_budget(tmp_path / "b.csv")


def test_ranges_are_never_mixed(load):
    certificate = load(RANGES)
    assert [certificate.at(1e3, volts).value for volts in (1.5, 3.5)] == pytest.approx(
        [3e-6, 2e-6], rel=1e-12
    )
    with pytest.raises(ValueError, match=r'ranges 2 V and 6 V at 2 V.*range = "2 V"'):
        certificate.at(1e3, 2.0)
    with pytest.raises(ValueError, match="never interpolated across ranges"):
        certificate.at(1e3, 7.0)
    assert [certificate.on_range(name).at(1e3, 2.0).value for name in ("2000mV", "6 V")] == [4e-6, -1e-6]
    with pytest.raises(ValueError, match="on its range 6 V, covers 2 V to 5 V"):
        certificate.on_range("6 V").at(1e3, 1.5)
    with pytest.raises(ValueError, match='no range "7 V", only 2 V, 6 V, 20 V'):
        certificate.on_range("7 V")


def test_a_recipe_names_the_range_and_outranks_the_station(load, tmp_path):
    load(RANGES)
    (tmp_path / "r.toml").write_text('[certificates]\nREF = "c.csv"\n[ranges]\nREF = "6 V"\n')
    assert load_recipe(tmp_path / "r.toml").certificates["REF"].of(None, "2 V").at(1e3, 2.0).value == -1e-6


def test_planned_points_are_left_out_and_the_certificate_keeps_the_warning(load):
    certificate = load(PLAIN.format("", "") + "1 MHz,,,2\n")
    assert len(certificate.points) == 1
    assert certificate.warnings == ["c.csv, line 3: from here on the rows have no value, and are left out"]


def test_a_repeated_point_names_the_column_that_tells_it_apart(load):
    with pytest.raises(InputError, match=r'another "setting".*head it "range"'):
        load(RANGES.replace("range (V)", "setting"))


def test_a_table_of_several_standards_gives_each_its_own(load):
    text = "standard,S/N,f (Hz),value (ppm),u\nA,11,10,1,1\nB,22,20,2,1\nB,22,30,3,1\n"
    certificate = load(text, "b")
    assert [point.frequency for point in certificate.points] == [20, 30]
    assert certificate.of("22", None) == certificate
    with pytest.raises(ValueError, match='serial "22", but the standard is "11"'):
        certificate.of("11", None)
    with pytest.raises(InputError, match=r"several standards \(A, B\)"):
        load(text, "C")


@pytest.mark.parametrize(
    ("name", "cell"), [("Nominal", "20 mV"), ("Test point", "10 mA"), ("V", "0.02"), ("Vin", "2")]
)
def test_a_level_under_an_unknown_name_is_refused_until_it_is_settled(load, name, cell):
    text = PLAIN.format(f",{name}", f",{cell}")
    with pytest.raises(InputError, match="would hold at any level"):
        load(text)
    assert not load(text, ignore_columns=[name]).warnings


@pytest.mark.parametrize("title", ["Test voltage:,20 mV", "# calibrated at 20 mV rms"])
def test_a_level_in_the_title_is_not_dropped_in_silence(load, title):
    text = f"{title}\n" + PLAIN.format("", "")
    assert "20 mV" in load(text).warnings[0] and not load(text, ignore_lines="1").warnings
    assert not load("# 1.5 V converter, U at 2 µV/V or less\n" + PLAIN.format("", "")).warnings


# JCGM 100, table G.2.
@pytest.mark.parametrize(
    ("k", "stated", "dof"), [(4.03, "99 %", 5), (2.58, "99", None), (2.65, "0.9545", 5), (2, "95", None)]
)
def test_a_k_implies_its_degrees_of_freedom_at_the_stated_probability(load, k, stated, dof):
    certificate = load(f"frequency,value (µV/V),U,k,Confidence level\n1 kHz,1,±{k},{k},{stated}\n")
    (point,) = certificate.points
    assert (point.u, point.dof, certificate.warnings) == (pytest.approx(1e-6), dof, [])
