"""Reading and the search for modes need no PyTorch, so they can start while it loads."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path

from foliations.settings import Settings
from foliations.settings.checks import of_separate_foliations, prefers_joint_fit
from foliations.support.forks import available_cores, running_ahead
from foliations.support.loading import load_for_good
from foliations.support.notes import Notes

_MOST_BYTES = 2**26  # of the files, as both processes hold the records


def head_start(
    settings: Settings, files: Sequence[Path], folder: Path
) -> AbstractContextManager[Iterator[object]]:
    """What another process sends for `run`, if a new fit of recordings has a core to spare."""
    is_worthwhile = (
        "torch" not in sys.modules
        and settings.system.equations is None
        and min(settings.training.threads or 2, available_cores()) > 1
        and not any(folder.glob("checkpoints/*"))
        and sum(path.stat().st_size for path in files) <= _MOST_BYTES
    )
    return running_ahead(partial(_in_child, settings)) if is_worthwhile else nullcontext(iter(()))


def _in_child(settings: Settings) -> Iterator[object]:
    load_for_good("foliations.records.entry", "foliations.solver.joint.done_ahead")
    return work_ahead(settings)


def work_ahead(settings: Settings) -> Iterator[object]:
    """The steps of the DataModule and the JointModule, in the order that `HeadStart` takes them."""
    from foliations.bases.forcing.factory import make_basis
    from foliations.records.entry import read_recordings
    from foliations.solver.joint.done_ahead import Reading
    from foliations.solver.joint.joint_fit import JointFit, find_modes
    from foliations.solver.joint.signals import training_signals
    from foliations.support.workers import using_threads
    from foliations.training.resources import require_room_for_joint_fit

    with using_threads(settings.training.threads):
        on_recordings, on_signals = Notes(), Notes()
        recordings = read_recordings(settings.data, on_recordings)
        is_free = not recordings.is_shaken and {*recordings.variables} <= {"parameter"}
        if not (is_free and prefers_joint_fit(settings)) or of_separate_foliations(settings):
            yield Reading(recordings, on_recordings, None, on_signals)
            return
        series = [record.forcing for record in recordings.with_role("train")]
        basis = make_basis(settings.forcing, recordings.variables, series, 1, Notes())
        signals = training_signals(recordings, settings.data, basis, on_signals)
        yield Reading(recordings, on_recordings, signals, on_signals)

        require_room_for_joint_fit(signals.each, None, settings.training.memory_gb)
        yield (progress := find_modes(signals, settings))
        fit = JointFit(signals, progress, settings)
        while fit.progress.is_searching:
            require_room_for_joint_fit(signals.each, fit.solver, settings.training.memory_gb)
            fit.take_round()
            yield fit.progress
        yield signals.stability()
