"""A satellite compass: heading, pitch and roll from GNSS carrier phase."""

import sys

from attitude_daemon.former_names import FormerNames

sys.meta_path.insert(0, FormerNames())
