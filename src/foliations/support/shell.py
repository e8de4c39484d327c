"""Quoting: what the user's shell needs in advice, and what cmd.exe leaves in the arguments."""

import os
import re
import shlex
import sys
from collections.abc import Sequence

_OPENS_QUOTE = re.compile(r"([\w.+~@/\[\]-]+=)?'")


def for_shell(word: str) -> str:
    """`word` as it has to be typed to arrive as one argument."""
    if sys.platform != "win32" or "MSYSTEM" in os.environ:  # Git Bash sets that
        return shlex.quote(word)
    if re.fullmatch(r"[\w.=:/\\+-]+", word):
        return word
    # PowerShell expands $ and ` in double quotes. Single ones suit it, and `without_quotes` too.
    return f"'{word}'" if re.search(r"[$`]", word) else f'"{word}"'


def without_quotes(words: Sequence[str]) -> list[str]:
    """The arguments that were meant, where single quotes have come through as plain letters.

    cmd.exe splits such an argument at its spaces, too. Quotes around a plain value, as in
    `key='text'`, are kept: whether they matter depends on the key.
    """
    result, rest = [], list(words)
    while rest:
        word = rest.pop(0)
        opening = _OPENS_QUOTE.match(word)
        if opening and not os.path.lexists(word):
            key = opening[1] or ""
            if "'" not in word[opening.end() :]:
                count = next((n for n, later in enumerate(rest, 1) if later.endswith("'")), 0)
                word, rest = " ".join([word, *rest[:count]]), rest[count:]
            if inner := re.fullmatch(r"'([\[{][^']*[\]}])'" if key else "'(.*)'", word[len(key) :]):
                word = key + inner[1]
        result.append(word)
    return result
