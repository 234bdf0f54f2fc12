"""The one exception that users are meant to read."""


class InputError(ValueError):
    """Bad usage, config or input. The message is one line that names the file, the key and the cause."""
