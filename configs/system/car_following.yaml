# @package _global_
# Five cars on a ring road, close to the onset of stop-and-go waves. More cars need a larger alpha.
system:
  name: car_following
  equations: foliations.systems.car_following:car_following
  parameters: {cars: 5, alpha: 0.75, spacing: 2.0, amplitude: 0.0}
  dt: 0.5843834166847647  # 17 steps in a period of the forced variant
  samples: 1000
  train: 16
  validation: 2
  test: 2
  radius: [0.16, 0.44]
data:
  epsilon: 0.0009765625  # 2^-10
encoder:
  kind: generic
  ridge: 1.0e-8
conjugate_map:
  kind: polynomial
orders:
  map: 5  # the paper has 3
  encoder: 2
foliations:
  - {modes: slowest}
  - {modes: rest, encoder: local, encoder_order: 3, map: linear}
training:
  segments: 500
