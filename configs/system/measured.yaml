# @package _global_
# Your own recordings, from data.path. Everything else is chosen from the data.
system:
  name: measured
