"""What the demo adds to the daemon's parts."""

import re

from tests.service.harness import attitude


def test_the_demo_shows_the_inertial_sensor_and_the_address_of_the_page():
    result = attitude("demo", "--imu", "--seconds", 5)
    assert (result.returncode, result.stderr) == (0, "")
    assert re.search(r"open http://127\.0\.0\.1:\d+/ in a browser", result.stdout)
    assert re.search(r"Inertial +: \w+; xsens at \d+ Hz", result.stdout)
