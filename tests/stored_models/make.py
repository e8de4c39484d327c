"""Store models and a checkpoint in the current format versions, for later releases to open.

Run `python tests/stored_models/make.py` after raising a version. Keep the older files.
"""

import shutil
import sys
import tempfile
from pathlib import Path

if __name__ == "__main__":
    here = Path(__file__).parent
    sys.path.insert(0, str(here.parent))
    import closed_form
    from training.runs import job, run_and_copy

    from foliations.results.model_file import FORMAT_VERSION
    from foliations.training import checkpoints

    names = ["tip (mm)", "root (mm)"]
    for name, settings in {
        "spline": {"conjugate_map": "spline"},
        "joint": closed_form.JOINT,
    }.items():
        model = closed_form.quietly(closed_form.records(), names=names, **settings)
        model.save(here / f"{name}_{FORMAT_VERSION}.pt")
    closed_form.forced_model().save(here / f"forced_{FORMAT_VERSION}.pt")
    with tempfile.TemporaryDirectory() as place:
        first = run_and_copy(place=Path(place), **job())[1][0] / "checkpoints/joint.ckpt"
        shutil.copy(first, here / f"joint_{checkpoints.FORMAT_VERSION}.ckpt")
