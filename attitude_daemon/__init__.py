"""A satellite compass: heading, pitch and roll from GNSS carrier phase."""
