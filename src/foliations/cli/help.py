"""The text of `--help`."""

from foliations.settings.groups import CONFIGS, GROUPS, options_of

USAGE = """\
foliations: backbone curves and a small nonlinear model from recordings of decaying vibration.

  foliations example hits                   write simulated recordings to try it on
  foliations "data.path=hits/*.csv"         fit your recordings, with every choice automatic
  foliations data.path=hits data.modes=3 "data.test=[3,5]" backbone.channel=tip
                                            three modes, records 3 and 5 held out for testing
  foliations system=shaw_pierre             a simulated example that needs no data
  foliations -m data.path=hits orders=cubic,quintic      sweep over settings, and rank them
  foliations gather SWEEP_DIR               rank a sweep's jobs and overlay their backbones
  foliations predict --help                 use a fitted model on new recordings
  foliations response --help                predict the forced response from a fitted model
  foliations --help                         list the settings

Results go to a new folder under outputs/, or to output_dir. Open report.html there first.
In a checkout, python scripts/run and python train.py take the same arguments."""

_FLAGS = """\
Flags
  -m, --multirun     run every combination of comma-separated values; add hydra/launcher=joblib
                     for one machine's cores, or hydra/launcher=slurm for a cluster
  --config FILE      start from a file of settings; a run's config.yaml repeats that run
  --config-dir DIR   add your own presets, such as DIR/system/my_rig.yaml for system=my_rig
  --cfg job          print every setting as it would be used, and stop
  --version

Exit codes: 0 done; 2 a mistake in the data or settings; 128 + signal if interrupted.
An interrupted run goes on from its last checkpoint when given the same output_dir."""

_FIRST_LINE, _LAST_LINE = "\n# Settings.", "\nhydra:"


def full_help() -> str:
    """The usage, the groups, and the settings as configs/train.yaml explains them."""
    import textwrap

    lines = [USAGE, "", "Presets, as group=option"]
    for group in GROUPS:
        options = ", ".join(options_of(group))
        lines += textwrap.wrap(
            options, 98, initial_indent=f"  {group:15}", subsequent_indent=" " * 17
        )
    lines += ["", "Settings, as key=value. Those without a default are optional or chosen for you"]
    text = (CONFIGS / "train.yaml").read_text(encoding="utf-8")
    section = ""
    for line in text[text.index(_FIRST_LINE) : text.index(_LAST_LINE)].splitlines():
        setting, _, meaning = line.partition("  # ")
        name, _, default = (part.strip() for part in setting.partition(":"))
        if not line.startswith(" "):
            section = "" if meaning else f"{name}."
        if meaning:
            shown = section + name + ("" if default in ("null", "[]") else f"={default}")
            lines.append(f"  {shown:28}{meaning}")
    return "\n".join([*lines, "", _FLAGS])
