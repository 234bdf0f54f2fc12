"""The last step of an epoch: from its fix, if it has one, to the vessel's motion in the solution."""

from typing import NamedTuple

from attitude_daemon.core.fit.body import Body
from attitude_daemon.core.maths.arrays import Floats, Table
from attitude_daemon.core.measure.measurement import Measurement, MeasurementModel
from attitude_daemon.core.motion.turning import RateOfTurn
from attitude_daemon.model.motion import InertialHealth, Kinematics, MotionSettings
from attitude_daemon.model.settings import Mounting, SolverSettings
from attitude_daemon.model.solution import Event, Solution
from attitude_daemon.solver.fields import put_angles, put_place


class Fix(NamedTuple):
    """An attitude that has passed the gate, from this epoch's signals alone."""

    angles: list[float]  #: heading, pitch and roll; NaN for one that is not seen, or too loose
    sds: list[float]
    adjustment: Table  #: ADJUSTMENT
    integers: Floats | None = None


class Motion:
    def __init__(
        self, body: Body, model: MeasurementModel, solver: SolverSettings, mounting: Mounting, settings: MotionSettings
    ) -> None:
        self._place: Table = model.place[["latitude", "longitude", "height_m", "satellites"]]
        self._turning = RateOfTurn()
        self.has_sensor = settings.imu_position_m is not None

    @staticmethod
    def warm_up(settings: MotionSettings) -> None:
        """Load the kernels that only these settings need."""

    def step(
        self,
        solution: Solution,
        gps_s: float,
        interval_s: float,
        measurement: Measurement | None,
        fix: Fix | None,
        carried: tuple[float, float] | None = None,
    ) -> None:
        """Fills in position, angles and rate of turn. Is called for every solution that has a time."""
        if measurement is not None:
            put_place(solution, self._place.item(0), measurement.velocity_m_s)
        if fix is not None:
            rate = self._turning.update(gps_s, fix.angles[0], fix.sds[0], max(3.0, 1.5 * interval_s))
            put_angles(solution, fix.angles, fix.sds, rate)

    def add_samples(self, samples: Table) -> None:
        """INERTIAL_SAMPLE, in time order. A step uses those up to its own time, however they were cut into batches."""

    def now(self) -> Solution | None:
        """The latest solution, carried on to the newest sample; None unless the inertial sensor is in use."""
        return None

    def kinematics(self, now: bool = False) -> Kinematics:
        """At the latest solution, or else at the instant of `now()`."""
        return Kinematics()

    def health(self) -> InertialHealth | None:
        return None

    def take_events(self) -> list[Event]:
        return []
