# @package _global_
# Twenty masses joined by nonlinear springs: 40 states, too many for a dense encoder of order 5.
system:
  name: chain
  equations: foliations.systems.chain:chain
  parameters: {masses: 20}
  dt: 0.25
  samples: 1200
  train: 16
  validation: 2
  test: 1
  radius: [1.0, 2.0]
encoder:
  kind: generic
conjugate_map:
  kind: polynomial
orders:
  map: 5
  encoder: 5
foliations:
  - {modes: [1]}
  - {modes: rest, encoder: generic, encoder_order: 1, map: linear}
