# @package _global_
# Twenty masses joined by nonlinear springs: 40 states, too many for a dense encoder of order 5.
system:
  name: chain
  equations: foliations.systems.chain:chain
  parameters: {masses: 20}
  dt: 0.4
  samples: 250
  train: 96  # many short decays, because each shows only one mixture of the modes
  validation: 12
  test: 8
  radius: [1.0, 2.0]
encoder:
  kind: generic
  rank: 16
  ridge: 1.0e-8
conjugate_map:
  kind: polynomial
orders:
  map: 5
  encoder: 5
foliations:
  - {modes: [1]}
  - {modes: rest, encoder: generic, encoder_order: 1, map: linear}
