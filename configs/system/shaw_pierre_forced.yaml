# @package _global_
# The Shaw-Pierre oscillator under periodic forcing. The forcing is close to the first mode, so a
# map that depends on the phase needs a lower order than the paper's encoder=reducible, whose
# values are in configs/tuning.
defaults:
  - shaw_pierre
  - _self_

system:
  name: shaw_pierre_forced
  parameters: {beta: 0.04}
  forcing_rad_s: [1.189207115002721]  # 2^(1/4)
  train: 16
  test: 4
encoder:
  kind: null  # generic, or reducible for a spline map
  ridge: 1.0e-9
forcing:
  kind: fourier
  nodes: 7  # the paper has 19
foliations:
  - {modes: [1], focus: 0.3}  # wider than when unforced: the map has more to learn from loud samples
  - {modes: [2], encoder: generic, encoder_order: 1, map: linear}
