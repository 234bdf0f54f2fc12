"""A receiver at the far end of a pseudo-terminal, served by the test's own event loop."""

import asyncio
import os
import tty
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from attitude_daemon.config import Antenna, Config, StateSettings
from attitude_daemon.service.receiver import Receiver
from attitude_daemon.simulate.commands import terminal_baud
from attitude_daemon.streams.intake import Source
from drivers.records import Epoch

GGA = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"


class Wire:
    def __init__(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.path = os.ttyname(self.slave)
        self.commands = b""

    def send(self, data):
        with suppress(BlockingIOError):
            os.write(self.master, data)

    def take(self):
        """Only a read that finds nothing waits for what the kernel has yet to pass on."""
        data = b""
        with suppress(BlockingIOError):
            while True:
                data += os.read(self.master, 65536)
        self.commands += data
        return data

    def close(self):
        if self.master is not None:
            os.close(self.master)
            os.close(self.slave)
            self.master = None

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()


@asynccontextmanager
async def receiver(port=None, chunks=(), always=False, period_s=0.05):
    """A wire on which `port` answers commands, and sends a chunk each period once it is set up (or `always`)."""

    def answer():
        data = wire.take()
        if port:
            wire.send(port.receive(data, terminal_baud(wire.master)))

    async def talk():
        for chunk in chunks:
            await asyncio.sleep(period_s)
            while not (always or port.sends_measurements):
                await asyncio.sleep(period_s)
            wire.send(port.transmit(chunk, terminal_baud(wire.master)) if port else chunk)

    loop = asyncio.get_running_loop()
    with Wire() as wire:
        loop.add_reader(wire.master, answer)
        talking = asyncio.create_task(talk())
        try:
            yield wire
        finally:
            talking.cancel()
            loop.remove_reader(wire.master)


@asynccontextmanager
async def listening(source, **keys):
    """The service's receiver on this source, with the `epochs` that it has handed over."""

    def deliver(_, records, now_s):
        heard.epochs += [record for record in records if isinstance(record, Epoch)]

    config = Config(
        path=Path("vessel.toml"),
        state=StateSettings(directory="state"),
        antennas=[Antenna(name="aft", source=source, **keys)],
    )
    heard = Receiver(Source(config, [0]), deliver, lambda event: None)
    heard.epochs = []
    running = asyncio.create_task(heard.run())
    try:
        yield heard
    finally:
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running


async def until(condition):
    while not condition():
        await asyncio.sleep(0.02)
