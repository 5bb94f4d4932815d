"""Keeps a spreadsheet from running text as a formula, by a leading apostrophe.

Text that already looks guarded is guarded again, so that `restore` is an exact inverse.
"""

import pyarrow as pa
import pyarrow.compute as pc

FORMULA = r"['\s]*[=+\-@\t\r]"
NEGATIVE_NUMBER = r"^-[0-9]+(?:\.[0-9]+)?$"


def neutralise(text: pa.Array) -> pa.Array:
    """Put an apostrophe before each cell that could be a formula, other than a negative number."""
    risky = pc.match_substring_regex(text, f"^{FORMULA}")
    if not pc.any(risky).as_py():
        return text
    risky = pc.and_not(risky, pc.match_substring_regex(text, NEGATIVE_NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)


def restore(text: pa.Array) -> pa.Array:
    """Undo `neutralise`."""
    guarded = pc.match_substring_regex(text, f"^'{FORMULA}")
    if not pc.any(guarded).as_py():
        return text
    return pc.if_else(guarded, pc.utf8_slice_codeunits(text, 1), text)
