"""RTCM 3: multiple-signal messages and ephemerides."""

from drivers.rtcm.decoder import RtcmDecoder
from drivers.rtcm.msm import warm_up

__all__ = ["RtcmDecoder", "warm_up"]
