"""What to tell a user whose disk is full, or who has a result open in another program."""

import errno
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geo.writing import CutShort
from pipelines.messages.errors import RunError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
IN_USE = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)
"""Windows answers with the first of these for a file that another program has open."""
NEARLY_FULL = 2**20
"""Bytes. The file that did not fit is deleted by then, so a full disk may have a little room."""


class WriteError(RunError, OSError):
    """A file cannot be written. The message names it and the cure."""


def lacks_room(error: BaseException) -> bool:
    """Tell whether an error comes from a full disk or quota."""
    return isinstance(error, CutShort) or (isinstance(error, OSError) and error.errno in NO_ROOM)


def cannot_write(path: Path | str, error: OSError, consequence: str = "") -> WriteError:
    """Return the error to show. The `consequence` is a sentence on what became of the results."""
    if lacks_room(error):
        cure = "Free some space on its disk, or in your quota"
    elif error.errno in IN_USE:
        cure = "Close it if it is open in another program, such as Excel, or else make it writable"
    else:
        cure = "Check that its disk is there and writable"
    sentences = [f"Cannot write {path}: {error.strerror or error}.", consequence]
    sentences.append(f"{cure}, and run the command again.")
    return WriteError(" ".join(filter(None, sentences)))


def described(error: BaseException, folder: Path | None = None) -> str:
    """Return an error's message. That of a full disk gets its place, and the cure.

    The `folder` is where the work was being written.
    """
    if not (isinstance(error, OSError) and lacks_room(error)):
        return str(error)
    return str(cannot_write(_place_of(error, folder), error))


def _place_of(error: OSError, folder: Path | None) -> str:
    if error.filename:
        return error.filename2 or error.filename
    with suppress(OSError):
        # Libraries keep files of their own there.
        if shutil.disk_usage(tempfile.gettempdir()).free < NEARLY_FULL:
            return f"in the temporary folder {tempfile.gettempdir()}, which TMPDIR chooses"
    return f"in {folder}" if folder else "a file"


@contextmanager
def naming(path: Path, consequence: str = "Nothing was changed.") -> Iterator[None]:
    """Turn a failure to write `path`, or a draft of it, into a message with the cure."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise cannot_write(path, error, consequence) from None
