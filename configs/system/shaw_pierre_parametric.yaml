# @package _global_
# The Shaw-Pierre oscillator with another strength of nonlinearity in each record.
defaults:
  - shaw_pierre
  - _self_

system:
  name: shaw_pierre_parametric
  varied: alpha
  varied_range: [0.4, 0.6]
  varied_test: 0.48988
  train: 16
encoder:
  kind: generic
forcing:
  kind: polynomial
  degree: 1  # alpha enters the equations linearly; the paper has 4
backbone:
  parameter: 0.48988
foliations:
  - {modes: [1], focus: 0.3}  # wider than with one alpha: the map has more to learn from loud samples
  - {modes: [2], encoder: generic, encoder_order: 1, map: linear}
