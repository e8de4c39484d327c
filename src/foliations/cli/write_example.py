"""`foliations example`: write simulated recordings to try the program on."""

from pathlib import Path

from foliations.cli.arguments import Parser
from foliations.support.files import atomic_write, expand_home
from foliations.support.notes import FoliationsError
from foliations.support.shell import for_shell


def main(argv: list[str]) -> int:
    """The subcommand."""
    parser = Parser(
        prog="foliations example",
        description="Write four simulated hits on two masses, with modes at 5 and 13 Hz and a "
        "hardening spring, as CSV files.",
    )
    parser.add_argument("folder", nargs="?", default="hits", help="a new folder (default: hits)")
    parser.add_argument("--shaker", action="store_true", help="write two shaker tests instead")
    arguments = parser.parse_args(argv)
    folder = Path(expand_home(arguments.folder))
    count = write_example(folder, arguments.shaker)
    kind, force = ("shaker tests", " data.force=force") if arguments.shaker else ("hits", "")
    print(f"Wrote {count} simulated {kind} to {folder}. To fit them, run this program with")
    print(f"  {for_shell(f'data.path={folder}')}{force} data.test={count} backbone.channel=x1")
    return 0


def write_example(folder: Path, is_shaken: bool = False) -> int:
    """Returns the number of files. They are never put over, or among, somebody's own."""
    from foliations.systems.example_hits import example_files, shaker_files

    texts = shaker_files() if is_shaken else example_files()
    files = {name: text.encode() for name, text in texts.items()}
    if folder.exists() and not (folder.is_dir() and _holds_only(folder, files)):
        raise FoliationsError(
            f"{folder} already holds something else. Name a new folder, as in: example other_hits"
        )
    for name, contents in files.items():
        with atomic_write(folder / name) as temporary:
            temporary.write_bytes(contents)
    return len(files)


def _holds_only(folder: Path, files: dict[str, bytes]) -> bool:
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return all(path.name in files and path.read_bytes() == files[path.name] for path in visible)
