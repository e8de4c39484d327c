# @package _global_
# The ring road with one car's top speed varying periodically.
defaults:
  - car_following
  - _self_

system:
  name: car_following_forced
  parameters: {amplitude: 0.1}
  forcing_rad_s: [0.63246]
  radius: [0.12, 0.33]
forcing:
  kind: fourier
  nodes: 9  # the paper has 17
