# @package _global_
# With the forcing this close to the first mode, an encoder that keeps it out of the map needs
# order 7, and three times the records to determine those terms. The map is left open and so is a
# spline, which has no terms to trade with the encoder: beside a polynomial, the solver stalls.
system:
  train: 48
encoder:
  rank: 0
conjugate_map:
  kind: null
orders:
  map: null
  encoder: 7
foliations:
  - {modes: [1]}
  - {modes: [2], encoder: generic, encoder_order: 1, map: linear}
