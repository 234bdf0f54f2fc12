"""Bytes in, observations and ephemerides out."""
