"""Files on a disk that mounts after the service has started."""

import math

from attitude_daemon.service import late_files
from attitude_daemon.simulate import Scenario, Voyage
from attitude_daemon.simulate.terminals import Fleet
from drivers.rinex.write import NavigationWriter
from tests.service.harness import Daemon, Mosquitto, Subscriber, attitude, is_fixed, wait_for, write_config


def test_the_service_comes_up_and_takes_each_file_when_it_appears(tmp_path):
    fleet, disk = Fleet(Voyage(Scenario(duration_s=math.inf)), tmp_path), tmp_path / "disk"
    for receiver in fleet.receivers:
        receiver.port.sends_navigation = False
    listed = 'username = "pilot"\npassword_file = "disk/s3cret"\n[ephemeris]\nfiles = ["disk/brdc.nav"]'
    with (
        fleet,
        Mosquitto(tmp_path) as broker,
        Subscriber(broker.port) as heard,
        Daemon(write_config(tmp_path, fleet.config_text(), broker.port, listed)) as daemon,
    ):
        wait_for(lambda: "mqtt.password_file: no such file" in daemon.log, "the cause")
        disk.mkdir()
        (disk / "s3cret").write_text("hush")
        assert "brdc.nav; it is read as soon as it is there" in heard.next_status()["problems"][0]

        (disk / "brdc.nav").write_text("half a cop")
        heard.next_status(lambda status: "no such file" not in status["problems"][0])
        with NavigationWriter(disk / "whole.nav") as navigation:
            for ephemeris in fleet.voyage.ephemerides:
                navigation.write(ephemeris)
        (disk / "whole.nav").replace(disk / "brdc.nav")
        heard.next_solution(is_fixed)
        assert heard.next_status()["problems"] == []
    assert "s3cret" not in daemon.log


def test_a_missing_recording_is_an_error_by_hand_and_waited_for_as_a_service(tmp_path, monkeypatch):
    antennas = "".join(f'[[antenna]]\nname = "{x}"\nsource = "{x}.ubx"\nposition = [{x}, 0, 0]\n' for x in (0, 1))
    config = write_config(tmp_path, antennas, 1)
    answer = attitude("run", "--config", config)
    assert answer.returncode == 2 and "no such file" in answer.stderr

    absent = [tmp_path / "0.ubx", tmp_path / "1.ubx"]
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "systemd"))
    monkeypatch.setattr(late_files.time, "sleep", lambda _: absent.pop().touch())
    assert late_files.config_to_run(config).names == ["0", "1"] and absent == []
