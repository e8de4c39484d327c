"""Sound files. Integer samples become fractions of full scale."""

import io
import struct
import warnings
from pathlib import Path
from typing import IO

from foliations.readers.guards import import_reader, require_room_for
from foliations.readers.table import Axis, Request, Table
from foliations.support.notes import FoliationsError, Notes

# From the format's description
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FIRST_CHUNK = 12
_UNKNOWN_SIZE = 0x7FFF0000  # programs that write to a pipe put 0 in the header, or this and more
_EXACT = ("PCM", "FLOAT", "DOUBLE", "ULAW", "ALAW", "ALAC")  # each sample is coded by itself


def read_wav(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A WAV file. Plain samples need no optional library."""
    from scipy.io import wavfile

    require_room_for(name, path.stat().st_size / 2)  # as 16-bit samples
    content = bytearray(path.read_bytes())
    coding = _mend_header(content)
    stream = io.BytesIO(content)
    del content
    if coding not in (_PCM, _FLOAT):
        try:
            return _decoded(stream, name, notes)
        except RuntimeError as error:
            raise FoliationsError(
                f"{name} is a WAV file in a coding that is not supported (format {coding:#x}). "
                "Export it as a PCM or floating-point WAV file."
            ) from error
    with warnings.catch_warnings(action="ignore"):  # of chunks that hold no samples
        rate, samples = wavfile.read(stream)
    values = samples.reshape(len(samples), -1).astype(float)
    if samples.dtype.kind in "iu":
        values = values / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u")
    return [Table.of(name, values, stated=[Axis(step=1 / rate, unit="s")])]


def _mend_header(content: bytearray) -> int:
    """Fill in the lengths that a stream could not know, and return the code of the samples."""
    order = ">" if content.startswith(b"RIFX") else "<"
    position, coding, frame = _FIRST_CHUNK, _PCM, 1
    while position + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}4sI", content, position)
        position += 8
        if kind == b"fmt ":
            coding, frame = struct.unpack_from(f"{order}H10xH", content, position)
            if coding == _EXTENSIBLE:
                (coding,) = struct.unpack_from(f"{order}I", content, position + 24)
        elif kind == b"data":
            left = len(content) - position
            if content.startswith(b"RF64"):  # its lengths are in its first chunk
                (size,) = struct.unpack_from("<Q", content, _FIRST_CHUNK + 16)
            else:
                if size == 0 or size > max(left, _UNKNOWN_SIZE - 1):
                    size = left - left % frame
                struct.pack_into(f"{order}I", content, position - 4, size)
                struct.pack_into(f"{order}I", content, 4, min(position + size, len(content)) - 8)
            if size > left:
                raise EOFError("it is shorter than its header says")
            return coding
        position += size + size % 2
    raise EOFError("it ends before its samples start")


def read_sound(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A FLAC, AIFF, Ogg or MP3 file."""
    with path.open("rb") as stream:
        return _decoded(stream, name, notes)


def _decoded(stream: IO[bytes], name: str, notes: Notes) -> list[Table]:
    soundfile = import_reader("soundfile", "soundfile", name)
    with soundfile.SoundFile(stream) as file:
        require_room_for(name, file.frames * file.channels)
        values = file.read(file.frames, always_2d=True)
        if not file.subtype.startswith(_EXACT):
            notes.warn(
                f"{name} is compressed with loss, which changes quiet sounds and their damping. "
                "Prefer the original as PCM WAV or FLAC."
            )
        elif len(values) < file.frames:
            raise EOFError("it is shorter than its header says")
        return [Table.of(name, values, stated=[Axis(step=1 / file.samplerate, unit="s")])]
