"""The small recordings that the manual's examples and the tests of whole runs use."""

from foliations.cli.write_example import write_example


def write_hits(folder):
    write_example(folder)
    return folder
