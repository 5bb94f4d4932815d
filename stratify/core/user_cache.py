"""Where compiled code is kept from run to run."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def cache_folders() -> Iterator[Path]:
    """Yield the user's lasting folder and then the node's temporary one, if they can be trusted."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    lasting = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    for find_base in (lambda: lasting or Path.home() / ".cache", tempfile.gettempdir):
        with suppress(OSError, RuntimeError):
            folder = Path(find_base(), f"areaframe-{user}")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # What it holds is executed, so a folder that someone else made is not used.
            if folder.lstat().st_uid == user:
                yield folder
