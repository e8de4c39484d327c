"""Store models in the current format version, for later releases to open.

Run `python tests/stored_models/make.py` after raising the version. Keep the older files.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    here = Path(__file__).parent
    sys.path.insert(0, str(here.parent))
    import closed_form

    from foliations.results.model_file import FORMAT_VERSION

    names = ["tip (mm)", "root (mm)"]
    spline = closed_form.quietly(closed_form.records(), names=names, conjugate_map="spline")
    spline.save(here / f"spline_{FORMAT_VERSION}.pt")
    closed_form.forced_model().save(here / f"forced_{FORMAT_VERSION}.pt")
