"""Dataclasses of arrays as tensors and plain values, which open without running code."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

Makers: TypeAlias = Mapping[str, Callable[..., Any]]


def packed(value: Any, known: Makers) -> Any:
    """A known dataclass becomes its fields under a `type` tag, and a forcing basis its state."""
    import torch

    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return {"type": "complex", "fields": {"real": value.real, "imag": value.imag}}
    if known.get(type(value).__name__) is type(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, "fields": packed(fields, known)}
    if hasattr(value, "state"):
        return {"type": "basis", "fields": packed(value.state(), known)}
    if isinstance(value, dict):
        return {key: packed(item, known) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(packed(item, known) for item in value)
    return value


def unpacked(value: Any, known: Makers) -> Any:
    """The inverse of `packed`. Each of `known` takes the fields as keywords."""
    if hasattr(value, "numpy"):
        return value.numpy().copy()
    if isinstance(value, list | tuple):
        return type(value)(unpacked(item, known) for item in value)
    if not isinstance(value, dict):
        return value
    if value.keys() != {"type", "fields"}:
        return {key: unpacked(item, known) for key, item in value.items()}
    kind, fields = value["type"], unpacked(value["fields"], known)
    return complex(**fields) if kind == "complex" else known[kind](**fields)
