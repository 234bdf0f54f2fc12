"""`attitude check`: what a config promises, and what the receivers really send."""
