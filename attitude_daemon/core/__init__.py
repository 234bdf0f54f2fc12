"""The mathematics, with no I/O.

Body axes are forward, starboard, down; local axes north, east, down (`ned`). Heading, pitch and roll turn the local
axes into the body's, in that order. Units are SI and radians; time is GPS time.
"""
