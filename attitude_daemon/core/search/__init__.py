"""The integer search, and its candidates over time."""
