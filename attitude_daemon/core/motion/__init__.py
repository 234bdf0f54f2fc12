"""The vessel's motion between and beyond single fixes."""
