"""The simulated voyages that the solver is held to."""

from dataclasses import replace
from typing import NamedTuple

from attitude_daemon.simulate import ARRAYS, STILL, Dead, Distortion, Motion, Scenario

BASE = Scenario(duration_s=300.0, rate_hz=5.0)
_GPS = replace(BASE, signals=("G1",))
_TAPED = {"true_positions_m": [(0, 0, 0), (1.015, 0, 0)], "rate_hz": 0.2}


class Case(NamedTuple):
    title: str
    scenario: Scenario
    goal: float  #: the share of lit epochs to fix rightly
    instant: bool = False


CASES = {
    "open": Case("Open sky, one band", BASE, 0.995),
    "bands": Case("Open sky, two bands", replace(BASE, signals=("G1", "G2", "E1", "E5")), 0.995),
    "slips": Case("An unflagged slip per signal and minute", replace(BASE, unflagged_slips_per_min=1.0), 0.995),
    "dead": Case(
        "First of four antennas dead for a third",
        replace(BASE, positions_m=ARRAYS["square"], dead=[Dead(0, 100.0, 200.0)]),
        0.995,
    ),
    "outages": Case("All signals lost for 4 s in 20", replace(BASE, outage_period_s=20.0, outage_s=4.0), 0.99),
    "harbour": Case(
        "5 mm multipath, three systems, slips, outages",
        replace(
            BASE,
            signals=("G1", "E1", "C2"),
            multipath_m=0.005,
            unflagged_slips_per_min=0.5,
            outage_period_s=30.0,
            outage_s=3.0,
        ),
        0.98,
    ),
    "glonass": Case(
        "GPS and GLONASS, 2.4 cm bias per channel", replace(BASE, signals=("G1", "R1"), glonass_bias_m=0.024), 0.97
    ),
    "seven": Case("7 GPS satellites", replace(_GPS, satellites=7), 0.95),
    "six": Case(
        "Three antennas, 6 GPS satellites, an outage every 30 s",
        replace(_GPS, satellites=6, positions_m=ARRAYS["triangle"], outage_period_s=30.0, outage_s=3.0),
        0.90,
    ),
    "lu": Case(
        "Lu's ship, 7 GPS satellites",
        replace(_GPS, satellites=7, positions_m=ARRAYS["lu"], noise_m=0.001, multipath_m=0.0015),
        0.99,
    ),
    "tape": Case("Positions taped 2 cm off", replace(BASE, true_positions_m=[(0, 0, 0), (1.02, 0, 0)]), 0.99),
    "taped": Case("Single epochs of GPS, taped 15 mm too short", replace(_GPS, **_TAPED), 0.7, instant=True),
    "half": Case("One signal half a cycle out", replace(BASE, distortions=[Distortion()]), 0.98),
    "reflected": Case(
        "One reflected signal",
        replace(BASE, distortions=[Distortion(phase_cycles=0.2, drift_cycles_s=0.02, code_m=15.0)]),
        0.98,
    ),
    "fast": Case("20 m/s, sampling up to 1 ms apart", replace(BASE, motion=Motion(speed_m_s=20.0)), 0.995),
    "short": Case("0.1 m between antennas", replace(BASE, positions_m=[(0, 0, 0), (0.1, 0, 0)]), 0.99),
    "long": Case("50 m between antennas", replace(BASE, positions_m=[(0, 0, 0), (50.0, 0, 0)]), 0.98),
    "line": Case("Three antennas in line", replace(BASE, positions_m=[(0, 0, 0), (0.6, 0, 0), (3.0, 0, 0)]), 0.995),
    "moored": Case("Moored, open sky", replace(BASE, motion=STILL), 0.995),
    "moored7": Case("Moored, 7 GPS satellites", replace(_GPS, satellites=7, motion=STILL), 0.4),
}
