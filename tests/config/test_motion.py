import itertools

import pytest

from attitude_daemon.config import load_config
from attitude_daemon.config.motion import ImuSettings
from attitude_daemon.model.motion import UNIT_VECTORS
from drivers.errors import InputError

ANTENNAS = "".join(f"[[antenna]]\nname = 'a{n}'\nsource = '/dev/gnss{n}'\nposition = [{n}, 0, 0]\n" for n in (0, 1))
KEYS = {"source": "'/dev/imu'", "position": "[0, 0, 1]", "axes": "['forward', 'port', 'up']"}


def load(folder, more="", **keys):
    imu = "".join(f"{key} = {value}\n" for key, value in (KEYS | keys).items())
    (folder / "vessel.toml").write_text(f"{ANTENNAS}[imu]\n{imu}{more}")
    return load_config(folder / "vessel.toml")


@pytest.mark.parametrize("source", ["/dev/gnss1", "iio:device0", "tcp://127.0.0.1:4001"])
def test_the_sources_of_a_sensor(tmp_path, source):
    assert load(tmp_path, source=repr(source)).imu.source == source


def test_only_the_24_ways_to_mount_a_sensor_pass():
    def passes(axes):
        try:
            return bool(ImuSettings(source="imu", position=(0, 0, 0), axes=axes))
        except ValueError:
            return False

    ways = list(filter(passes, itertools.product(UNIT_VECTORS, repeat=3)))
    assert len(ways) == 24 and ("forward", "starboard", "down") in ways


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"axes": "['forward', 'port', 'down']"},
            "imu.axes: this is left-handed; with x forward and y port, z points up",
        ),
        ({"axes": "['forward', 'port', 'aft']"}, "imu.axes: this names one line twice"),
        ({"axes": "['up', 'down', 'aft']"}, "imu.axes: x and y cannot point up and down"),
        ({"position": "[nan, 0, 0]"}, "imu.position: expected three finite numbers"),
        ({"more": "[vessel]\nreference = [1500, 0, 0]"}, "vessel.reference: 1500 m off"),
        ({"source": "'iio:../device0'"}, "imu.source: write a Linux IIO device like"),
        ({"source": "'udp://127.0.0.1:5'"}, "imu.source: expected a serial device"),
        ({"source": "'lost.csv'"}, "imu.source: no such file"),
        ({"more": "[[output]]\ntarget = '/dev/imu'"}, "already used by"),
    ],
)
def test_a_mistake_is_named(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, **keys)
