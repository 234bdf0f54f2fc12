"""From epochs and orbits to one measurement of the whole array."""
