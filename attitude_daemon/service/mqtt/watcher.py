"""Reading a running daemon's status over MQTT."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import suppress

import aiomqtt
import msgspec

from attitude_daemon.config import Config
from attitude_daemon.outputs.mqtt import Topics, topics
from attitude_daemon.service.mqtt.connection import BrokerAccess, BrokerError
from attitude_daemon.service.status import Status

#: A daemon publishes each second.
_PATIENCE_S = 3.0
_RETRY_S = 1.0


async def statuses(config: Config) -> AsyncGenerator[Status | str, None]:
    """For ever: each new status, or a sentence on why none comes. A retained one may be of a daemon long dead."""
    access, names = BrokerAccess(config), topics(config.mqtt.prefix)
    while True:
        try:
            async with access.connect() as client:
                await client.subscribe([(names.status, 0), (names.online, 0)])
                while True:
                    yield await _next_status(client, names, access.address)
        except BrokerError as error:
            embedded = "; is attitude run started?" if config.mqtt.host is None else ""
            yield f"no daemon answers: MQTT broker {access.address}: {error}{embedded}"
        await asyncio.sleep(_RETRY_S)


async def _next_status(client: aiomqtt.Client, names: Topics, address: str) -> Status | str:
    cause = f"nothing new on {names.status} at {address}; is attitude run started?"
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE_S):
            async for message in client.messages:
                if message.retain or not isinstance(message.payload, bytes):
                    continue
                if message.topic.value == names.online and message.payload == b"false":
                    return "no daemon answers: it has just stopped"
                if message.topic.value == names.status:
                    try:
                        return msgspec.json.decode(message.payload, type=Status)
                    except (msgspec.MsgspecError, ValueError, RecursionError):
                        cause = f"what comes on {names.status} at {address} is not a status of this version"
    return f"no daemon answers: {cause}"
