"""The states, by postal code and FIPS code."""

from geo.errors import GeoError

_TABLE = """
    AL 01  AK 02  AZ 04  AR 05  CA 06  CO 08  CT 09  DE 10  DC 11  FL 12  GA 13  HI 15  ID 16
    IL 17  IN 18  IA 19  KS 20  KY 21  LA 22  ME 23  MD 24  MA 25  MI 26  MN 27  MS 28  MO 29
    MT 30  NE 31  NV 32  NH 33  NJ 34  NM 35  NY 36  NC 37  ND 38  OH 39  OK 40  OR 41  PA 42
    RI 44  SC 45  SD 46  TN 47  TX 48  UT 49  VT 50  VA 51  WA 53  WV 54  WI 55  WY 56
"""
_WORDS = _TABLE.split()
FIPS = dict(zip(_WORDS[::2], _WORDS[1::2], strict=True))


def postal_code(state: str | int) -> str:
    """Return the postal code of a state given by either code."""
    text = str(state).strip().upper().zfill(2)
    for postal, fips in FIPS.items():
        if text in (postal, fips):
            return postal
    raise GeoError(f"{state!r} is not a state. Give a postal code or a FIPS code: SD, or 46.")
