"""The error raised for a design that cannot be made."""


class DesignError(ValueError):
    """The data or settings allow no design. The message names the cause and the cure."""
