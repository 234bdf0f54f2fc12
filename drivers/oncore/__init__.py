"""Motorola Oncore. Only the VP family with firmware option C gives carrier phase."""

from drivers.oncore.decoder import OncoreDecoder

__all__ = ["OncoreDecoder"]
