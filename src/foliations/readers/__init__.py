"""Readers: from a file to tables of numbers."""

from foliations.readers.formats import SUFFIXES, read_file
from foliations.readers.table import Axis, Heading, Request, Signal, Table

__all__ = ["SUFFIXES", "Axis", "Heading", "Request", "Signal", "Table", "read_file"]
