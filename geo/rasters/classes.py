"""Class codes of the Cropland Data Layer (CDL), and the built-in groups of them."""

from collections.abc import Mapping
from types import MappingProxyType

BACKGROUND = 0
CLOUD = 81
OUTSIDE = 255  # What many users' copies hold in place of the background.


def _codes(*parts: int | tuple[int, int]) -> frozenset[int]:
    """Collect single codes and inclusive (first, last) spans."""
    spans = [part if isinstance(part, tuple) else (part, part) for part in parts]
    return frozenset(code for first, last in spans for code in range(first, last + 1))


# A double-cropped class belongs to both of its crops.
CROP_GROUPS: Mapping[str, frozenset[int]] = MappingProxyType(
    {
        "cultivated": _codes((1, 36), (38, 58), 61, (66, 69), (71, 80), 96, (196, 254)),
        "corn": _codes(1, 225, 226, 228, 237, 241),
        "soybeans": _codes(5, 26, 239, 240, 241, 254),
        "winter_wheat": _codes(24, 26, 225, 236, 238),
        "spring_wheat": _codes(23),
        "durum_wheat": _codes(22, 230, 234),
        "cotton": _codes(2, 232, 238, 239),
        "sorghum": _codes(4, 234, 235, 236),
        "barley": _codes(21, 233, 235, 237, 254),
        "oats": _codes(28, 226, 240),
        "fallow": _codes(61),
        "developed": _codes(82, (121, 124)),
    }
)

_UNCULTIVATED = _codes(
    37, 59, 60, (63, 65), 70, 81, 83, 87, 88, 92, 111, 112, 131, (141, 143), 152, 176, 190, 195
)
_RETIRED = _codes(62, 171, 181, 182)  # Grass, pasture and hay in early releases.

CLASS_CODES = CROP_GROUPS["cultivated"] | CROP_GROUPS["developed"] | _UNCULTIVATED | _RETIRED
