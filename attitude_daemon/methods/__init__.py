"""The ways to find the integers. All share the measurement before them, and the adjustment and checks after."""

from attitude_daemon.methods.interface import Method, Resolution, Setting

__all__ = ["Method", "Resolution", "Setting", "open_method"]


def open_method(setting: Setting) -> Method:
    from attitude_daemon.methods.rigid import Rigid

    return Rigid(setting)
