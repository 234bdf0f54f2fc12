"""The daemon: asyncio wiring, supervision and the broker."""
