"""Least squares: baselines, the attitude and the array's shape, with the integers known."""
