"""The one error that bad input raises."""

from collections.abc import Iterable


class GeoError(ValueError):
    """A file or setting cannot be used. The message names the place and the cure."""


def some(names: Iterable[object], most: int = 5) -> str:
    """List the first few names for a message, and count the rest."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
