"""Whether a channel measures a displacement, a velocity or an acceleration."""

import re
import unicodedata

QUANTITIES = ("displacement", "velocity", "acceleration")  # by the order of the derivative

_PLACE = (
    r"(?:[pnuμmck]?m|(?:milli|centi|micro)?met(?:er|re)s?|microns?|in|inch|inches|mils?|ft|px|pixels?"
    r"|[mμu]?rad|radians?|deg|degrees?|°|rev)"
)
_SECOND = r"(?:s|sec|second)"
_UNITS = (
    rf"{_PLACE}|(?:micro|[uμ])?(?:strain|ε)",
    rf"{_PLACE}(?:/{_SECOND}|[.*·]?{_SECOND}-1)|ips|dps|rpm",
    rf"{_PLACE}(?:/{_SECOND}(?:2|/?{_SECOND})|[.*·]?{_SECOND}-2)|[mμu]?g(?:n|'?s)?|m?gal",
)
_NAMES = (r"disp|pos", r"vel|gyr", r"acc")


def derivative_by_unit(unit: str) -> int | None:
    """0, 1 or 2; None for a unit that does not tell, such as volts."""
    plain = unicodedata.normalize("NFKC", unit).casefold().replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"[\s^(){}]|\*\*", "", plain)
    return next((order for order, known in enumerate(_UNITS) if re.fullmatch(known, plain)), None)


def derivative_by_name(name: str) -> int:
    """A guess from a word such as `acc1`; otherwise a displacement."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    found = (
        order for order, known in enumerate(_NAMES) if re.search(rf"(?<![a-z])({known})", words)
    )
    return next(found, 0)
