"""Keeping the raw streams on disk."""
