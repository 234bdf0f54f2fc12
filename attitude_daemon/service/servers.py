"""Opening a TCP port of the config, with the failure in words."""

import asyncio
import errno
import os
from collections.abc import Awaitable, Callable


async def start_server(
    serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]],
    table: str,
    listen: str,
    port: int,
    if_taken: str,
) -> asyncio.Server:
    """Raises OSError, naming the key of `table` that is at fault. `if_taken` is the advice for a port in use."""
    try:
        return await asyncio.start_server(serve, listen, port)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise OSError(f"{table}.port: {port} is in use; {if_taken}") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "not an address of this computer"
        raise OSError(f"{table}.listen: cannot listen on {listen} port {port}: {cause}") from None
