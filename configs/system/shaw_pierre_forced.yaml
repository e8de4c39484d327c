# @package _global_
# The Shaw-Pierre oscillator under periodic forcing.
defaults:
  - shaw_pierre
  - _self_

system:
  name: shaw_pierre_forced
  parameters: {beta: 0.04}
  forcing_rad_s: [1.189207115002721]  # 2^(1/4)
  train: 16
forcing:
  kind: fourier
  nodes: 19
