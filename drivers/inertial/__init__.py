"""Raw inertial sensors: their protocols, and the samples that all of them give."""
