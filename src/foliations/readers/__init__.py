"""Readers: from a file to tables of numbers."""

from foliations.readers.formats import SUFFIXES, read_file
from foliations.readers.layouts import Request
from foliations.readers.table import Heading, Table

__all__ = ["SUFFIXES", "Heading", "Request", "Table", "read_file"]
