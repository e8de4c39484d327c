# @package _global_
# The plate shaken near 17.5 Hz (Examples/Foil-Forced), with the measured phase in a column.
defaults:
  - plate
  - _self_

system:
  name: plate_forced
data:
  phase: phase
forcing:
  kind: fourier
  nodes: 15
