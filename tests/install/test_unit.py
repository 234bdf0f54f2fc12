import configparser
import re
import subprocess
from pathlib import Path

import pytest

from attitude_daemon.install.unit import Program, this_program, unit_text
from drivers.errors import InputError
from tests.support import program

SHIPPED = Path(__file__).parents[2] / "systemd/attitude.service"


def settings(text):
    parser = configparser.ConfigParser(strict=False, interpolation=None)
    parser.read_string(text)
    return parser["Service"]


def analyze(*arguments):
    return subprocess.run([program("systemd-analyze"), *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture(params=["shipped", "installed", "awkward path"])
def unit(request, tmp_path):
    script = tmp_path / "100% my venv/attitude"
    script.parent.mkdir()
    script.touch(0o755)
    texts = {
        "shipped": SHIPPED.read_text(),
        "installed": unit_text(this_program(), "dialout"),
        "awkward path": unit_text(Program((str(script),), (script.parent,), (script.parent,)), "uucp"),
    }
    (tmp_path / "attitude.service").write_text(texts[request.param])
    return tmp_path / "attitude.service"


def test_systemd_finds_no_fault(unit):
    verified = analyze("verify", unit)
    assert verified.returncode == 0, verified.stderr
    assert "attitude.service" not in verified.stderr


def test_exposure_is_3_or_less(unit):
    report = analyze("security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for attitude.service: ([\d.]+)", report)[1]) <= 3.0


def test_it_is_watched_restarted_and_unprivileged(unit):
    service = settings(unit.read_text())
    assert (service["Type"], service["WatchdogSec"], service["Restart"]) == ("notify", "10s", "always")
    assert (service["User"], service["StateDirectory"], service["CacheDirectory"]) == ("attitude",) * 3
    assert service["Environment"] == "NUMBA_CACHE_DIR=/var/cache/attitude"
    assert not {"privatedevices", "privatenetwork", "privateusers", "memorydenywriteexecute"} & set(service)


def test_it_allows_the_buses_and_sensors():
    text = SHIPPED.read_text()
    assert {"AF_INET", "AF_NETLINK", "AF_CAN"} <= set(settings(text)["RestrictAddressFamilies"].split())
    assert "DeviceAllow=char-iio rw" in text and "/sys/devices" in settings(text)["ReadWritePaths"]


def test_a_program_in_a_home_is_shown_to_the_service_and_nothing_else_there():
    venv = Path("/home/skipper/venv")
    service = settings(unit_text(Program((f"{venv}/bin/attitude",), (venv, Path("/usr"))), "dialout"))
    assert service["ExecStart"] == f"{venv}/bin/attitude run --config /etc/attitude/vessel.toml"
    assert (service["ProtectHome"], service["BindReadOnlyPaths"]) == ("tmpfs", str(venv))


def test_a_folder_closed_to_the_service_is_named(tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o755)
    (tmp_path / "closed").mkdir(0o700)
    assert Program(("attitude",), (tmp_path / "closed",)).unreadable()
    assert tmp_path / "open" not in Program(("attitude",), (tmp_path / "open",)).unreadable()


@pytest.mark.parametrize("path", ["/opt/it's/attitude", "/opt/$HOME/attitude", "/opt/a\nb/attitude"])
def test_a_path_that_a_unit_cannot_hold_is_refused(path):
    with pytest.raises(InputError, match="install elsewhere"):
        unit_text(Program((path,), ()), "dialout")
