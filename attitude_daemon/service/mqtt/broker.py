"""The embedded MQTT broker, for a config that names no host."""

import asyncio
import errno
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker

from attitude_daemon.config import Config

_MOST_UNREAD_BYTES = 60_000
_MOST_CLIENTS = 100
_LISTENER = "default"
_SETTINGS = {
    "listeners": {_LISTENER: {"type": "external", "bind": "", "max_connections": 0}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


class _Writer(StreamWriterAdapter):  # type: ignore[misc]
    """amqtt would queue for ever for a client that never reads. This drops the client."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self._transport = writer.transport

    def write(self, data: bytes) -> None:
        if self._transport.get_write_buffer_size() + len(data) > _MOST_UNREAD_BYTES > len(data):
            self._transport.abort()
        if not self._transport.is_closing():
            super().write(data)


@asynccontextmanager
async def embedded_broker(config: Config) -> AsyncIterator[None]:
    """Raises OSError, in words, when the port cannot be had."""
    broker, clients = Broker(dict(_SETTINGS)), set[asyncio.StreamWriter]()

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(writer)
        try:
            if len(clients) <= _MOST_CLIENTS:
                await broker.external_connected(StreamReaderAdapter(reader), _Writer(writer), _LISTENER)
        except Exception:  # a client that does not speak MQTT ends only its own connection
            pass
        finally:
            clients.discard(writer)
            writer.close()

    await broker.start()
    try:
        server = await asyncio.start_server(serve, config.mqtt.listen, config.mqtt.port)
    except OSError as error:
        raise OSError(_why_not_listening(config, error)) from None
    try:
        yield
    finally:
        server.close()
        await asyncio.sleep(0.1)  # lets the last `online` reach the subscribers
        for writer in clients:
            writer.close()


def _why_not_listening(config: Config, error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        advice = 'if that is your broker, set host = "127.0.0.1"; if it is another attitude run, stop that'
        return f"{config.path}: mqtt.port: {config.mqtt.port} is in use; {advice}"
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "not an address of this computer"
    return f"{config.path}: mqtt.listen: cannot listen on {config.mqtt.listen} port {config.mqtt.port}: {cause}"
