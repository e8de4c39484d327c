"""Readers: from a file to tables of numbers."""

from foliations.data.readers.formats import SUFFIXES, read_file
from foliations.data.readers.layouts import Request
from foliations.data.readers.table import Heading, Table

__all__ = ["SUFFIXES", "Heading", "Request", "Table", "read_file"]
