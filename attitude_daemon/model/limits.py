"""The limits of an array, and of a right fix."""

MOST_ANTENNAS = 8
#: Between any two antennas.
CLOSEST_M, FURTHEST_M = 0.05, 100.0
#: A fix is wrong when its angles put an antenna further off than this: about a third of a wavelength.
WRONG_FIX_M = 0.06
#: Units in which positions get entered by mistake.
MISTAKEN_UNITS_M = {"feet": 0.3048, "inches": 0.0254, "centimetres": 0.01}
