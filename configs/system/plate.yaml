# @package _global_
# Fourteen hits on a clamped plate, with 11 displacements from video. Export Examples/Foil-Auto of
# github.com/rsnumerics/InvariantModels.jl to CSV or MAT, and set data.path.
system:
  name: plate
data:
  dt: 0.002
  test: [1, 5, 10]
  delay: 29
  modes: 3
encoder:
  kind: reducible
  ridge: 0.01  # video noise cannot support 455 free terms
conjugate_map:
  kind: polynomial
orders:
  map: 5
  encoder: 5
foliations:
  - {modes: [1]}
  - {modes: [2]}
  - {modes: rest, encoder: local, encoder_order: 5, map: linear}
