"""Settings from the keywords of a Python call."""

from typing import Any

from foliations.settings.groups import GROUPS, option_layers, tuning_layers
from foliations.settings.keys import assign, fields_of, leaf_keys
from foliations.settings.plain import from_plain, simplify
from foliations.settings.schema import Settings
from foliations.support.notes import FoliationsError


def from_keywords(**keywords: Any) -> Settings:
    """Checked settings from keywords, in any mixture of these forms.

    - A group's option, as on the command line: `encoder="generic"`, `orders="cubic"`.
    - The last part of a key: `delay=32`. Where `data` shares it with another section, as it does
      `dt`, `test` and `parameter`, it means the one in `data`.
    - A section: `training={"max_steps": 20}`, or a dotted key: `**{"orders.map": 5}`.

    Single settings win over options, whatever their order.
    """
    given = simplify(keywords)
    plain: dict[str, Any] = {}
    named = [group for group in GROUPS if not isinstance(given.get(group), dict | None)]
    options = {group: str(given.pop(group)) for group in named}
    layers = [layer for group in named for layer in option_layers(group, options[group])]
    for layer in *layers, *tuning_layers(options):
        for key, value in layer.items():
            assign(plain, key, value)
    for name, value in given.items():
        if value is not None or name not in GROUPS:
            assign(plain, _full_key(name), value)
    return from_plain(plain)


def _full_key(name: str) -> str:
    if name in fields_of(Settings):
        return name
    matches = [key for key in leaf_keys() if key.rpartition(".")[2] == name]
    if f"data.{name}" in matches:
        return f"data.{name}"
    if len(matches) > 1:
        section = matches[0].partition(".")[0]
        raise FoliationsError(
            f"'{name}' could mean {' or '.join(matches)}. "
            f"Name the section, as in {section}={{'{name}': ...}}"
        )
    return matches[0] if matches else name
