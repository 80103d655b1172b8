"""The errors that users are meant to read."""


class CrowdgainError(Exception):
    """A failure with a message that says what to do. The CLI prints it without a traceback."""


class InputError(CrowdgainError, ValueError):
    """The data or the settings are wrong, so trying again cannot help."""
