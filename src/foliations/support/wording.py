"""Names, units and aligned columns, as the terminal, the page and model.txt all show them."""

from collections.abc import Sequence


def with_unit(name: str, unit: str) -> str:
    """As in `tip (mm)`."""
    return f"{name} ({unit})" if unit and not name.endswith((f"({unit})", f"[{unit}]")) else name


def channel_label(name: str, unit: str) -> str:
    """A channel with its unit. An unnamed one has only a number, which needs a word."""
    return with_unit(f"channel {name}" if name.isdigit() else name, unit)


def shared_unit(units: Sequence[str]) -> str:
    """The unit of several channels taken together."""
    return units[0] if len(set(units)) == 1 else "mixed units"


def amplitude_label(names: Sequence[str], units: Sequence[str], channels: Sequence[int]) -> str:
    """What a backbone's amplitude is measured in, with its unit."""
    if len(channels) == 1:
        return channel_label(names[channels[0]], units[channels[0]])
    return with_unit("all channels", shared_unit([units[index] for index in channels]))


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Lines with the first column flush left and the others flush right."""
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        (indent + "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)])).rstrip()
        for row in rows
    ]


def percent(ratio: float | None) -> str:
    """Three digits, or a dash for a figure that does not exist."""
    if ratio is None:
        return "-"
    if 0 < abs(ratio) < 1e-6:
        return "< 0.0001 %"
    return f"{100 * ratio:.0f} %" if abs(ratio) > 0.9995 else f"{100 * ratio:#.3g} %"


def printable(text: str) -> str:
    """With control characters spelt out, so that no name can send codes to the terminal."""
    return "".join(c if c >= " " or c == "\n" else repr(c)[1:-1] for c in text)
