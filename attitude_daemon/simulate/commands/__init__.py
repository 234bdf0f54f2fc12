"""Simulated receivers' answers to the set-up commands: silent until asked, and garbled at a wrong baud rate."""

from attitude_daemon.simulate.commands.oncore import OncorePort
from attitude_daemon.simulate.commands.port import CommandPort, terminal_baud
from attitude_daemon.simulate.commands.text import (
    Oem3Port,
    Oem7Port,
    SeptentrioPort,
    SeptentrioUsbPort,
    Um980Port,
    Um982Port,
)
from attitude_daemon.simulate.commands.ublox import UbloxF9Port, UbloxF9SecondPort, UbloxM8Port

__all__ = ["FACTORY_PORTS", "CommandPort", "factory_port", "terminal_baud"]

#: Each model's port, and its baud rate as it leaves the factory.
FACTORY_PORTS: dict[str, tuple[type[CommandPort], int]] = {
    "ubx": (UbloxF9Port, 38_400),
    "ubx-uart2": (UbloxF9SecondPort, 38_400),
    "ubx-m8": (UbloxM8Port, 9600),
    "novatel": (Oem7Port, 9600),
    "novatel-oem3": (Oem3Port, 9600),
    "oncore": (OncorePort, 9600),
    "sbf": (SeptentrioPort, 115_200),
    "sbf-usb": (SeptentrioUsbPort, 115_200),
    "unicore": (Um980Port, 115_200),
    "unicore-um982": (Um982Port, 115_200),
}


def factory_port(model: str, serial_number: str) -> CommandPort:
    port, baud = FACTORY_PORTS[model]
    return port(serial_number, baud)
