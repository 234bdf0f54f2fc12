"""Good configs as people save them, and bad ones of every kind."""

import random
from pathlib import Path

import msgspec
import pytest

from attitude_daemon.config import Config, load_config
from attitude_daemon.service.mqtt.connection import BrokerAccess
from drivers.errors import InputError
from tests.config.mutations import check_config, mutated_config
from tests.service.harness import attitude

ROOT = Path(__file__).parents[2]
AFT = '[[antenna]]\nname = "aft"  # bakre, vid rodret\nsource = "/dev/serial/by-id/aft"\nposition = [0, 0, 0]\n'
FORE = '[[antenna]]\nname = "för"\nsource = "/dev/serial/by-id/fore"\nposition = [1.5, 0.0, -0.25]\n'
PAIR = AFT + FORE
IMU = '[imu]\nsource = "iio:device0"\nposition = [0, 0, 1]\naxes = ["Forward", "Port", "Up"]\n'
HOST = PAIR + '[mqtt]\nhost = "broker"\n'


def load(folder, text, **options):
    (folder / "vessel.toml").write_text(text)
    return load_config(folder / "vessel.toml", **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, line_end, caplog):
    (tmp_path / "VESSEL.TXT").write_bytes(PAIR.strip().replace("\n", line_end).encode(encoding))
    config = load_config(tmp_path / "VESSEL.TXT")
    assert config.names == ["aft", "för"] and config.positions_m == [(0, 0, 0), (1.5, 0, -0.25)]
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


def test_what_can_mean_only_one_thing_is_accepted(tmp_path):
    more = 'protocol = "UBX"\nserial_number = 1234\n[solver]\nmethod = "Rigid"\nsignals = "g1"\n[mqtt]\nprefix = "a/b/"'
    config = load(tmp_path, PAIR + more)
    assert (config.antennas[1].protocol, config.antennas[1].serial_number) == ("ubx", "1234")
    assert (config.solver.signals, config.mqtt.prefix) == (("G1",), "a/b")


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    (tmp_path / "brdc.nav").touch()
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/attitude")
    more = '[ephemeris]\nfiles = ["brdc.nav"]\n[record]\ndirectory = "raw"\n[[output]]\ntarget = "plotter"'
    config = load(tmp_path, PAIR.replace("/dev/serial/by-id/aft", "tty1") + more)
    assert (config.antennas[0].source, config.outputs[0].target) == (str(tmp_path / "tty1"), str(tmp_path / "plotter"))
    assert (config.ephemeris.files, config.record.directory) == ((tmp_path / "brdc.nav",), tmp_path / "raw")
    assert config.state.directory == Path("/var/lib/attitude")


def test_two_antennas_share_a_source_and_its_settings(tmp_path):
    config = load(tmp_path, PAIR.replace("id/fore", "id/aft") + "baud = 460800")
    assert [(antenna.input, antenna.baud) for antenna in config.antennas] == [(0, 460_800), (1, 460_800)]
    assert config.sources == {"/dev/serial/by-id/aft": [0, 1]}


def test_only_a_survey_may_leave_positions_out(tmp_path):
    text = PAIR.replace("position = [1.5, 0.0, -0.25]", "")
    assert load(tmp_path, text, need_positions=False).antennas[1].position is None
    with pytest.raises(InputError, match=r"antenna 2 \(för\): position: missing.*survey"):
        load(tmp_path, text)


BAD = [
    ("", "antenna: expected two to eight"),
    (AFT, "antenna: expected two to eight [[antenna]] tables, found 1"),
    ("\xb5b\x02\x15\0\0" * 20, "holds binary data"),
    (AFT * 9, "found 9"),
    (AFT.replace("[[antenna]]", "[antenna]"), "antenna: expected tables with double brackets"),
    ("antenna = [1, 2]", "antenna: expected tables"),
    (PAIR + "buad = 9600", "antenna 2 (för): buad: unknown key; did you mean baud?"),
    (PAIR + '"a\\nb" = 1', "a\\nb: unknown key"),
    (PAIR + "[MQTT]", "MQTT: unknown key; did you mean mqtt?"),
    ("path = 1\n" + PAIR, "path: unknown key"),
    ("mqtt = 1\n" + PAIR, "mqtt: expected a table"),
    (PAIR.replace('name = "aft"', ""), "antenna 1: name: missing"),
    (PAIR.replace("för", "AFT"), "name: another antenna has the same name"),
    (PAIR.replace("för", " "), "name: is empty"),
    (PAIR.replace("1.5, 0.0, -0.25", "0, 0, 0"), "position: at the same place as aft"),
    (PAIR.replace("1.5, 0.0", "0, 0"), "position: antennas above one another"),
    (PAIR.replace("1.5", "1500"), "is it given in metres?"),
    (PAIR.replace("1.5", "1,5"), "position: expected three numbers"),
    (PAIR.replace("1.5", '"1.5"'), "position: expected three numbers"),
    (PAIR.replace("1.5", "nan"), "position: expected three finite numbers"),
    (PAIR.replace("1.5", "1e308").replace("[0,", "[-1e308,"), "position"),
    (PAIR.replace("1.5", "9" * 5000), "too long"),
    (PAIR.replace("-0.25", "\u22120.25"), "line 8: position: not valid TOML: invalid value; use a plain - sign"),
    (PAIR.replace('"aft"', "\u201caft\u201d"), 'use plain " quotes'),
    (PAIR.replace("1.5", "1,05"), "line 8: position: not valid TOML: unclosed array; write numbers like 0.5"),
    (PAIR.replace("1.5", "1.5 m"), "line 8: position: not valid TOML: unclosed array; write numbers without a unit"),
    (PAIR + "[web]\nheading_deg = 2", "(it is a key of [mounting]: is it under the wrong heading?)"),
    ("baud = 9600\n" + PAIR, "(it is a key of [[antenna]] and "),
    (PAIR + "[[web]]", "web: expected a table, with single brackets: [web]"),
    (PAIR + "configure = True", "line 9: configure: not valid TOML: invalid value; write true or false"),
    (PAIR + 'name = "bow"', "line 9: name: not valid TOML: given twice"),
    (PAIR + "x = " + "[" * 5000, "nested too deeply"),
    (PAIR + "#" * 1_000_001, "larger than the limit"),
    (PAIR + 'baud = "fast"', "baud: expected a whole number, got text in quotes"),
    (PAIR + "baud = 0", "baud: expected a number from 300 to 4000000"),
    (PAIR + "rate_hz = nan", "rate_hz: expected a number from 0.1 to 50"),
    (PAIR + 'protocol = "nmea"', "protocol: expected one of auto, "),
    (PAIR.replace("/dev/serial/by-id/fore", "fore.ubx"), "antenna 2 (för): source: no such file"),
    (PAIR.replace("/dev/serial/by-id/fore", "tcp://box"), "source: write it as tcp://host:port"),
    (PAIR.replace("/dev/serial/by-id/fore", "udp://box:1"), "source: expected a serial device"),
    (PAIR.replace("/dev/serial/by-id/fore", "box:2101"), "source: write it as tcp://host:port"),
    (PAIR.replace("/dev/serial/by-id/fore", "a\\u0000b"), "source: is empty or holds a control character"),
    (PAIR.replace("/dev/serial/by-id/fore", "~\\u0000"), "antenna 2 (för): source: is empty or holds a control"),
    (PAIR + "[web]\nport = 1883", "web: port: already used by the embedded MQTT broker"),
    (PAIR + "[vessel]\nreference = [1, 2]", "vessel.reference: expected three numbers"),
    (PAIR + IMU.replace("Port", "left"), "imu.axes: expected three of forward, aft"),
    (PAIR + IMU.replace("iio:device0", "gyro.csv"), "imu.source: no such file"),
    (PAIR + 'protocol = "sbf"\n' + IMU.replace("iio:device0", "/dev/serial/by-id/fore"), "only a u-blox"),
    (PAIR + IMU.replace("iio:device0", "/dev/x") + '[[aid]]\nsource = "/dev/x"', "imu: source: already used by aid 1"),
    (PAIR.replace("id/fore", "id/aft") + "input = 0", "input: aft already has input 0"),
    (AFT + "baud = 9600\n" + FORE.replace("id/fore", "id/aft") + "baud = 4800", "baud: differs from that of aft"),
    (PAIR + '[ephemeris]\nfiles = ["absent.nav"]', "ephemeris.files: no such file"),
    (PAIR + "[ephemeris]\nfiles = [3]", "ephemeris.files: expected a path"),
    (PAIR + '[solver]\nsignals = ["G1", "L2"]', "solver.signals: 'L2' is unknown; choose from G1, "),
    (PAIR + "[solver]\nsignals = []", "solver.signals: the list is empty"),
    (PAIR + '[solver]\nmethod = "lambda"', "solver.method: expected one of "),
    (PAIR + "[mounting]\npitch_deg = 95", "mounting.pitch_deg: expected a number from -89 to 89"),
    (PAIR + "[record]", "record.directory: missing"),
    (PAIR + "[mqtt]\nport = 70000", "mqtt.port: expected a number from 1 to 65535"),
    (PAIR + '[mqtt]\nprefix = "a/#"', "mqtt.prefix: "),
    (PAIR + '[mqtt]\nusername = "pilot-7"', "mqtt.username: needs host"),
    (PAIR + '[mqtt]\nhost = "mqtt://pilot-7:s3cret@broker"', "mqtt.host: expected a bare host name"),
    (HOST + 'password = "s3cret"', "mqtt.password: unknown key; did you mean password_file?"),
    (HOST + "password = s3cret", "line 11: password: not valid TOML"),
    (HOST + 'username = "pilot-7"\npassword_file = "s3cret"', "mqtt.password_file: no such file"),
    (HOST + 'username = "pilot-7"\npassword_file = "vessel.toml"', "mqtt.password_file: expected one line"),
    (HOST + 'ca_file = "vessel.toml"', "mqtt.ca_file: expected a PEM certificate"),
    (HOST + 'ca_file = "."', "mqtt.ca_file: is a directory"),
    (HOST + 'cert_file = "vessel.toml"', "mqtt.cert_file: expected a PEM certificate"),
    (PAIR + '[[output]]\ntarget = "/dev/serial/by-id/aft"', "output 1: target: already used by antenna 1 (aft)"),
    (PAIR + '[[output]]\ntarget = "tcp://:1883"', "output 1: target: already used by the embedded MQTT broker"),
    (PAIR + '[[output]]\ntarget = "/dev/ttyS9"\nrate_hz = 50', "output 1: baud: 4800 is too slow"),
    (PAIR + '[[aid]]\nname = "gyro"\nsource = "tcp://a:1"\n' * 2, "aid 2: name: already used by aid 1"),
]


@pytest.mark.parametrize(("text", "words"), BAD, ids=[words for _, words in BAD])
def test_a_bad_config_gives_one_line_with_file_key_and_cause(tmp_path, text, words):
    with pytest.raises(InputError) as caught:
        BrokerAccess(load(tmp_path, text))
    message = str(caught.value).replace(str(tmp_path), "")
    assert message.startswith("/vessel.toml: ") and words in message
    assert message.isprintable() and len(message) < 250 and "s3cret" not in message


def test_random_mistakes_give_a_config_or_one_line(tmp_path):
    loaded = [check_config(mutated_config(random.Random(seed)), tmp_path) for seed in range(150)]
    assert 10 < sum(loaded) < 140


@pytest.mark.parametrize("command", [["run"], ["status"], ["solve", "--output", "-"]], ids=lambda words: words[0])
def test_commands_exit_2_on_a_bad_config(tmp_path, command):
    (tmp_path / "vessel.toml").write_text(PAIR + "buad = 1")
    answer = attitude(*command, "--config", tmp_path / "vessel.toml")
    assert (answer.returncode, answer.stdout, len(answer.stderr.splitlines())) == (2, "", 1)
    assert "buad" in answer.stderr


@pytest.mark.parametrize(("name", "count"), [("two-antennas.toml", 2), ("four-antennas.toml", 4)])
def test_the_examples_load(name, count):
    assert len(load_config(ROOT / "config" / name).antennas) == count


def keys_of(described):
    described = getattr(described, "types", [described])[0]
    for field in getattr(getattr(described, "item_type", described), "fields", ()):
        yield field.encode_name
        yield from keys_of(field.type)


def test_the_manual_names_every_key():
    pages = [(ROOT / f"docs/{page}.md").read_text() for page in ("configuration", "recording", "bridge", "aiding")]
    manual = "".join(pages).replace("[", "").replace("]", "")
    keys = set(keys_of(msgspec.inspect.type_info(Config))) - {"path"}
    assert (
        "serial_number" in keys
        and [key for key in keys if f"`{key}`" not in manual and f"\n{key} =" not in manual] == []
    )
