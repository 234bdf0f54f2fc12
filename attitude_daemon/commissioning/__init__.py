"""Setting up an installation (Lu 5.3 and 6.1.3): the antennas' positions, the mounting angles, and a trial's report."""
