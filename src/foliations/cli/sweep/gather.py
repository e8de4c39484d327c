"""`foliations gather`: a sweep's folders as one ranked table and one figure."""

import csv
from pathlib import Path

from foliations.cli.arguments import Parser
from foliations.cli.sweep.ranking import Entry, read_entries
from foliations.report.tables import inert, write_text
from foliations.support.files import atomic_write, expand_home

TABLE, TEXT, FIGURE = "ranking.csv", "ranking.txt", "backbones.png"


def main(argv: list[str]) -> int:
    """The subcommand."""
    parser = Parser(
        prog="foliations gather",
        description=f"Rank the runs in a folder by validation score. Writes {TABLE}, {TEXT} and "
        f"{FIGURE} there.",
    )
    parser.add_argument("sweep_dir", help="a sweep's folder, or any folder of runs")
    print(gather(Path(expand_home(parser.parse_args(argv).sweep_dir))))
    return 0


def gather(folder: Path) -> str:
    """Write the table and the figure into a sweep's folder, and return the table as text."""
    entries = read_entries(folder)
    _write_table(entries, folder / TABLE)
    text = _as_text(entries)
    write_text(folder / TEXT, text + "\n")
    finished = [entry for entry in entries if entry.status == "finished"]
    written = [TABLE]
    (folder / FIGURE).unlink(missing_ok=True)
    if finished:
        from foliations.cli.sweep.overlay import draw_overlay

        written += [FIGURE] if draw_overlay(finished, folder / FIGURE) else []
    return f"{text}\n\nWrote {' and '.join(written)} in {folder}"


def _write_table(entries: list[Entry], path: Path) -> None:
    rows = [
        {"rank": entry.rank, "job": entry.folder.name, "status": entry.status}
        | entry.settings
        | entry.figures
        | {"warnings": " | ".join(entry.warnings), "error": entry.error}
        for entry in entries
    ]
    last = ["warnings", "error"]
    names = dict.fromkeys(name for row in rows for name in row if name not in last)
    with (
        atomic_write(path) as temporary,
        # The byte-order mark makes spreadsheets read the file as UTF-8.
        temporary.open("w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file,
    ):
        writer = csv.DictWriter(file, [*names, *last])
        writer.writeheader()
        writer.writerows({name: inert(cell) for name, cell in row.items()} for row in rows)


def _as_text(entries: list[Entry]) -> str:
    finished = [entry for entry in entries if entry.status == "finished"]
    lines = []
    if finished:
        keys = list(dict.fromkeys(key for entry in finished for key in entry.settings))
        figures = {
            "validation_score": ".3g",
            "test_nmte": ".3g",
            "mode_1_frequency_hz": ".6g",
            "fit_seconds": ".1f",
        }
        rows = [["rank", "job", *keys, "score", "test NMTE", "mode 1 (Hz)", "fit (s)", "warnings"]]
        for entry in finished:
            row = [str(entry.rank or "-"), entry.folder.name]
            row += [entry.settings.get(key, "") for key in keys]
            for name, style in figures.items():
                value = entry.figures.get(name)
                row.append("-" if value is None else format(value, style))
            rows.append([*row, str(len(entry.warnings))])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        if finished[0].rank:
            lines.append("The score is the error on validation data: lower is better.")
        if not finished[-1].rank:
            lines.append(
                "Jobs without a score have no held-out figure, and are not ranked. Name some "
                "records in data.validation to rank them."
            )
    for entry in entries:
        if entry.status != "finished":
            label = f" ({entry.label})" if entry.label else ""
            reason = f": {entry.error}" if entry.error else ""
            lines.append(f"Job {entry.folder.name}{label} {entry.status}{reason}")
    return "\n".join(lines)
