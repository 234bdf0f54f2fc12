"""Aligned epochs from live sources, without a solver or a broker."""

import asyncio
import time
from collections.abc import AsyncGenerator, Sequence
from contextlib import suppress

from attitude_daemon.config import Config
from attitude_daemon.pipeline import listed_ephemerides
from attitude_daemon.service.receiver import Receiver
from attitude_daemon.service.supervise import cancel
from attitude_daemon.streams.aligner import Group
from attitude_daemon.streams.intake import Intake, Item, Source
from drivers.detect import warm_up
from drivers.records import Ephemeris, Epoch, Record

_POLL_S = 0.25


async def listen(config: Config) -> AsyncGenerator[Ephemeris | list[Epoch | None], None]:
    """Yields what `pipeline.replay` does, until closed. Raises InputError for a source that cannot be opened."""
    intake, items = Intake(config), asyncio.Queue[Item]()

    def deliver(source: Source, records: Sequence[Record], now_s: float) -> None:
        for item in [item for record in records for item in intake.add(source, record, now_s)]:
            items.put_nowait(item)

    for ephemeris in listed_ephemerides(config):
        yield ephemeris
    warm_up([antenna.protocol for antenna in config.antennas])
    receivers = [Receiver(source, deliver, lambda event: None) for source in intake.sources]
    tasks = [asyncio.create_task(receiver.run()) for receiver in receivers]
    try:
        for receiver in receivers:
            await receiver.tried.wait()
            if receiver.link == "down" and not receiver.bytes:
                raise config.fault(receiver.source.antennas[0], "source", str(receiver.problem))
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    item = await items.get()
                yield item.epochs if isinstance(item, Group) else item
            intake.share_date()
            for item in intake.poll(time.monotonic() - _POLL_S):
                items.put_nowait(item)
    finally:
        await cancel(tasks)
