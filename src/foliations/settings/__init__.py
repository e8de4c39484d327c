"""Typed settings and their validation."""

from foliations.settings.keywords import from_keywords
from foliations.settings.plain import from_plain, to_plain, with_choices
from foliations.settings.schema import Settings

__all__ = ["Settings", "from_keywords", "from_plain", "to_plain", "with_choices"]
