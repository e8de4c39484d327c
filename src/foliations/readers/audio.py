"""Sound files. Integer samples become fractions of full scale."""

import warnings
from pathlib import Path

from foliations.readers.guards import import_reader, require_room_for
from foliations.readers.table import Axis, Request, Table
from foliations.support.notes import Notes


def read_wav(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A WAV file, which needs no optional library."""
    from scipy.io import wavfile

    require_room_for(name, path.stat().st_size / 2)  # as 16-bit samples
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    if any("prematurely" in str(warning.message) for warning in caught):
        raise EOFError("it is shorter than its header says")
    values = samples.reshape(len(samples), -1).astype(float)
    if samples.dtype.kind in "iu":
        values = values / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u")
    return [Table.of(name, values, stated=[Axis(step=1 / rate, unit="s")])]


def read_sound(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A FLAC, AIFF, Ogg or MP3 file."""
    soundfile = import_reader("soundfile", "soundfile", name)
    with path.open("rb") as stream, soundfile.SoundFile(stream) as file:
        require_room_for(name, file.frames * file.channels)
        values = file.read(always_2d=True)
        if file.format in ("OGG", "MP3"):
            notes.warn(
                f"{name} is compressed with loss, which changes quiet sounds and their damping. "
                "Prefer the original as WAV or FLAC."
            )
        elif len(values) < file.frames:
            raise EOFError("it is shorter than its header says")
        return [Table.of(name, values, stated=[Axis(step=1 / file.samplerate, unit="s")])]
