"""One run, from the command line to its folder of results."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from foliations.cli.arguments import Command
from foliations.cli.compose import compose, hydra_session, settings_of, source_files
from foliations.cli.exits import NOTHING_IS_OPEN, exit_interrupted, exit_on_signals
from foliations.pipeline.head_start import head_start
from foliations.results.folder import held, output_folder, prepared, remove_if_unused
from foliations.settings import Settings
from foliations.support.files import expand_home
from foliations.support.loading import load_for_good, without_library_threads
from foliations.support.notes import FoliationsError, Interrupted
from foliations.support.shell import for_shell


def run_once(command: Command) -> int:
    """Fit, write the results and print their summary."""
    without_library_threads()
    with hydra_session(command) as overrides:
        config = compose(overrides)
        settings = settings_of(config, command)
        launcher = config.hydra.runtime.choices["hydra/launcher"]
    source_files(settings)  # a wrong path is reported before the slow imports
    if launcher != "basic":
        raise FoliationsError(f"hydra/launcher={launcher} is used only by sweeps. Add -m")
    is_new = settings.output_dir is None or not os.path.lexists(expand_home(settings.output_dir))
    folder = output_folder(settings.output_dir, settings.system.name)
    advice = resume_advice(folder, settings.overwrite)
    with held(folder):
        try:
            _, summary = fit_into(folder, settings, advice, progress=True)
        except Exception:
            if is_new:
                remove_if_unused(folder)
            raise
    print(summary)
    if not (settings.trainer.callbacks or settings.trainer.loggers or settings.system.equations):
        NOTHING_IS_OPEN.set()
    return 0


def resume_advice(folder: Path, overwrite: bool) -> str:
    """What to tell someone whose run in `folder` was interrupted."""
    without = " and without overwrite=true" if overwrite else ""
    return f"To go on, repeat the command with {for_shell(f'output_dir={folder}')}{without}."


def fit_into(
    folder: Path,
    settings: Settings,
    advice: str | None,
    progress: bool,
    on_ready: Callable[[], None] = lambda: None,
) -> tuple[float, str]:
    """Run the pipeline in a held folder. Returns the validation score and the summary.

    `on_ready` is called once the folder holds no earlier results.
    """
    with exit_on_signals(advice), prepared(folder, settings.overwrite):
        on_ready()
        try:
            return fit(replace(settings, output_dir=None, overwrite=False), folder, progress)
        except Interrupted as interruption:
            exit_interrupted(interruption.signal, advice)


def fit(settings: Settings, folder: Path, progress: bool) -> tuple[float, str]:
    """The work itself, and the only place where the command line loads the heavy libraries."""
    # Lightning reads this on import, and logs nothing if SLURM_PROCID is above 0 without it.
    os.environ["RANK"] = "0"
    without_library_threads()
    with head_start(settings, source_files(settings), folder) as sent:
        with _status("Loading PyTorch", progress):
            load_for_good("foliations.pipeline.whole_run", "foliations.report.page")
            from foliations.pipeline import run
            from foliations.report.outputs import write_outputs
            from foliations.report.summary import summary

        result = run(settings, folder=folder, progress=progress, sent=sent)
    with _status("Drawing the figures", progress):
        write_outputs(result, folder)
    return result.score, summary(result, folder)


@contextmanager
def _status(text: str, shown: bool) -> Iterator[None]:
    """A line on the terminal that lasts until the block ends."""
    shown = shown and sys.stderr.isatty()
    if shown:
        print(text, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if shown:
            print(" " * len(text), end="\r", file=sys.stderr, flush=True)
