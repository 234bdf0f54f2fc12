"""What an inertial sensor gives once its clock is known."""

import numpy as np

#: In the sensor's own axes. The force is specific force: at rest it points up.
INERTIAL_SAMPLE = np.dtype([("gps_s", "f8"), ("rate_rad_s", "f8", 3), ("force_m_s2", "f8", 3)])
