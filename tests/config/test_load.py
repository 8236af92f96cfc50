import pytest
from apprise import Apprise
from sqlalchemy import make_url

from pumpmon.config.load import load_config
from pumpmon.errors import InputError
from pumpmon.shipped import CONFIG
from tests.support.station import write_config

GOOD = """
[links.panel]
url = "tcp://127.0.0.1:5020"
[devices.io]
link = "panel"
[devices.io.points]
flow = { address = 0, type = "float32", unit = "m³/h" }
pressure = { address = 2, type = "uint16", raw = [4000, 20000], range = [0, 200], unit = "psi" }
kw = { address = 3, type = "int32", unit = "W" }
[pumps.well-1]
flow = "io.flow"
discharge_pressure = "io.pressure"
lift = "120 ft"
power = "io.kw"
"""


def problems(folder, text):
    with pytest.raises(InputError) as caught:
        write_config(folder, text)
    return [line.partition("pumpmon.toml: ")[2] for line in str(caught.value).splitlines()]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"120 ft"', "120", 'pumps.well-1.lift: "120" needs a unit, such as "120 ft"'),
        ('"120 ft"', '"120 psi"', 'pumps.well-1.lift: "psi" is a unit of pressure, not of length'),
        ('"120 ft"', "120 ft", "a number with a unit goes in quotes"),
        ('"120 ft"', "“120 ft”", "straight quotes"),
        ('"io.flow"', '"io.flwo"', 'pumps.well-1.flow: there is no point "io.flwo"; did you mean "io.flow"?'),
        ('"io.flow"', '"io.pressure"', 'pumps.well-1.flow: the point "io.pressure" is in psi'),
        (', unit = "W"', "", 'pumps.well-1.power: the point "io.kw" needs a unit'),
        ('link = "panel"', 'link = "pannel"', 'devices.io.link: there is no link "pannel"; did you mean "panel"?'),
        ('"float32"', '"flaot32"', 'devices.io.points.flow.type: "flaot32" is not allowed; did you mean "float32"?'),
        (', type = "int32"', "", "devices.io.points.kw: needs a type"),
        ("address = 3", "address = 65535", "runs past the last address"),
        ("address = 3", "address = true", "devices.io.points.kw.address: must be a number"),
        ("address = 3", "register = 20001", "register takes a number such as 40001"),
        (", range = [0, 200]", "", "raw and range go together"),
        ("range = [0, 200]", "range = [200]", "range: has too few values"),
        ("tcp://127.0.0.1:5020", "rtu:///dev/ttyS0?buad=9600", 'did you mean "baud"'),
        ("tcp://127.0.0.1:5020", "127.0.0.1:5020", "links.panel.url: not a link's URL"),
        ('lift = "120 ft"', "", "needs exactly one of suction_pressure, lift and water_level"),
        ('lift = "120 ft"', 'lift = "1 ft"\ndischarge_elevation = "3 ft"', "lift already runs up to the gauge"),
        ('power = "io.kw"', 'volts = "480 V"', "add amps and power_factor"),
        ('power = "io.kw"', 'power = "io.kw"\nmin_efficiency = 55', 'must be a percentage such as "92 %"'),
        ("[links", 'poll_every = "50 ms"\n[links', 'poll_every: must be at least "100 ms"'),
        ("[links", 'timezone = "America/Chicgo"\n[links', 'did you mean "America/Chicago"'),
        ("[links", 'database = "${NO_SUCH_VARIABLE}"\n[links', "NO_SUCH_VARIABLE is not set"),
        ("[pumps.", "[pump.", 'pump: is not a known key; did you mean "pumps"?'),
    ],
)
def test_each_slip_is_one_error_with_its_key(tmp_path, old, new, expected):
    (found,) = problems(tmp_path, GOOD.replace(old, new, 1))
    assert expected in found


def test_every_error_is_reported_at_once(tmp_path):
    text = 'unitz = "us"\n' + GOOD.replace("io.flow", "io.f").replace("120 ft", "120").replace("url", "uri")
    text += '[pumps.well-1.kyz]\ncount = "io.kw"\nmultipler = 1\n'
    keys = {line.partition(":")[0] for line in problems(tmp_path, text)}
    pump = {f"pumps.well-1.{key}" for key in ("flow", "lift", "kyz.multipler", "kyz.multiplier", "kyz.count")}
    assert keys == {"unitz", "links.panel.url", "links.panel.uri", *pump}


def test_kyz_constants_have_no_defaults(tmp_path):
    text = GOOD.replace('"W"', '"count"').replace(
        'power = "io.kw"', 'kyz = { count = "io.kw", kh = "1.8 Wh", multiplier = 1 }'
    )
    assert problems(tmp_path, text) == [
        "pumps.well-1.kyz: give kh with counts_per_revolution, or ke with counts_per_pulse"
    ]


def test_secrets_come_from_the_environment_and_stay_out_of_errors(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter22")
    config = write_config(tmp_path, 'database = "postgresql://u:${SECRET}@127.0.0.1/db"\n' + GOOD)
    assert config.database == "postgresql://u:hunter22@127.0.0.1/db"
    assert "hunter22" not in str(
        problems(tmp_path, 'database = "mysql://u:hunter22@h/d"\nunits = "${SECRET}"\n' + GOOD)
    )


@pytest.mark.parametrize("password", ["p@ss", "p#ss/w", "p?s&s", "50%40 off:é"])
def test_a_password_in_a_url_may_hold_any_character(tmp_path, monkeypatch, password):
    monkeypatch.setenv("SECRET", password)
    top = 'database = "postgresql://u:${SECRET}@127.0.0.1/db"\nweb.password = "${SECRET}"\n'
    top += 'alerts.notify = ["mailtos://u:${SECRET}@127.0.0.1?from=a@utility.example&to=b@utility.example"]\n'
    config = write_config(tmp_path, top + GOOD)
    for url in (make_url(config.database), Apprise.instantiate(config.settings.alerts.notify[0])):
        assert (url.host, url.password) == ("127.0.0.1", password)
    assert config.settings.web.password == password


def test_relative_paths_start_at_the_files_folder(tmp_path):
    assert write_config(tmp_path, GOOD).database == f"sqlite:///{tmp_path}/pumpmon.db"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    clean = write_config(tmp_path, GOOD)
    clean.path.write_bytes(GOOD.replace("\n", newline).encode(encoding))
    assert load_config(clean.path) == clean


def test_an_oversized_file_is_refused(tmp_path):
    assert "over the limit" in problems(tmp_path, "#" * 8_000_001)[0]


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.toml")), ids=lambda path: path.name)
def test_every_example_loads(path):
    assert load_config(path).pumps
