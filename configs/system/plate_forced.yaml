# @package _global_
# The plate shaken near 17.5 Hz (Examples/Foil-Forced), with the measured phase in a column.
defaults:
  - plate
  - _self_

system:
  name: plate_forced
data:
  phase: phase
  # The same window in a third of the steps, and a low rank: 15 nodes make dense terms costly.
  decimate: 3
  delay: 10
encoder:
  rank: 1
forcing:
  kind: fourier
  nodes: 15
