"""Rows of text for spreadsheets, and files of them."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from foliations.support.files import atomic_write


def inert(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    if not isinstance(cell, str) or not cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """The header is made inert. Any of the user's text in the rows must be so already."""
    # The byte-order mark makes spreadsheets read UTF-8, but some programs take it for a letter.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with (
        atomic_write(path) as temporary,
        temporary.open("w", newline="", encoding=encoding, errors="backslashreplace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(inert, header))
        writer.writerows(rows)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, whatever the locale."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
