# @package _global_
# One long decay of a suspended titanium beam (Bettini et al., arXiv 2503.21895). Set data.path to
# Examples/Gravity_Beam/decaying_data.mat of github.com/rsnumerics/InvariantModels.jl.
system:
  name: titanium_beam
data:
  variable: dev4955.scopes.wave{1}.wave
  dt: 0.00013653
  scale: 200.0  # to mm/s
  start: 3.85  # sample 28,200, where the free decay has begun
  delay: 64
  modes: [42.8]  # the paper's other dynamic modes are its harmonics, which the readout holds
encoder:
  kind: generic
conjugate_map:
  kind: polynomial
orders:
  map: 7
  encoder: 1
foliations:
  - {modes: [1]}
  - {modes: rest, encoder: local, encoder_order: 7, map: linear}
