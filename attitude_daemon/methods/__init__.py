"""The ways to find the integers. All share the measurement before them, and the adjustment and checks after."""

from importlib import import_module

from attitude_daemon.methods.interface import Method, Resolution, Setting

__all__ = ["Method", "Resolution", "Setting", "open_method"]


def open_method(setting: Setting) -> Method:
    """Imports only the chosen method, so that the others' kernels cost no start-up time."""
    name = setting.settings.method
    package = __name__ if name == "rigid" else f"{__name__}.papers"
    chosen = getattr(import_module(f"{package}.{name}"), name.capitalize())
    if name == "rigid":
        return chosen(setting)
    from attitude_daemon.methods.papers.guard import Guarded

    return Guarded(setting, chosen)
