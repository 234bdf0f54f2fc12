"""NMEA 2000 without the wires. Importing it takes the package's extra of that name."""
