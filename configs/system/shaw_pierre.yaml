# @package _global_
# Two masses with a cubic spring and a cubic damper. orders=cubic is the paper's setting.
system:
  name: shaw_pierre
  equations: foliations.systems.shaw_pierre:shaw_pierre
  parameters: {k1: 1.0, k2: 3.325, c1: 0.05, c2: 0.01, alpha: 0.5, beta: 0.0}
  dt: 0.27807936848326964  # 19 steps in a period of the forced variant
  samples: 1350
  train: 12
  validation: 2
  test: 1
  radius: [0.6, 0.6]
data:
  epsilon: 0.25
encoder:
  kind: reducible
  ridge: 1.0e-10  # the records are exact
conjugate_map:
  kind: polynomial
orders:
  map: 5
  encoder: 5
foliations:
  - {modes: [1], focus: 0.1}  # favours samples near the mode's manifold
  - {modes: [2], encoder: generic, encoder_order: 1, map: linear}
training:
  segments: 450
