output_dir: null
overwrite: false
seed: 0
system:
  name: measured
  equations: null
  parameters: {}
  channels: null
  equilibrium: null
  forcing_rad_s: []
  varied: null
  varied_range: null
  varied_test: null
  dt: null
  samples: 1000
  train: 12
  validation: 2
  test: 1
  radius:
  - 0.5
  - 0.5
data:
  path: /data/hits
  variable: null
  channels: null
  time: null
  dt: null
  scale: 1.0
  start:
  - 0.0
  - 0.0
  - 0.0
  - 0.0
  stop: null
  test: []
  validation: []
  phase: null
  forcing_hz: null
  forcing_signals: null
  parameter: null
  decimate: 3
  delay: 22
  components: 17
  modes:
  - 5.04736
  - 13.0197
  rank_by: energy
  noise_floor:
  - 0.0010753778693178733
  - 0.001075795601545866
  epsilon: 0.018
forcing:
  kind: null
  nodes: null
  degree: null
  shift: least_squares
encoder:
  kind: null
  constraint: null
  rank: null
  ridge: null
conjugate_map:
  kind: null
  autonomous: null
  knots: null
orders:
  map: null
  encoder: null
foliations:
- modes:
  - 1
  encoder: reducible
  encoder_order: 3
  constraint: mean
  rank: 0
  ridge: 1.0e-06
  map: spline
  map_order: 1
  autonomous: true
  knots: 14
  segments:
  - 16
  - 71
  - 312
  focus: 0.0
- modes:
  - 2
  encoder: reducible
  encoder_order: 3
  constraint: mean
  rank: 0
  ridge: 1.0e-05
  map: spline
  map_order: 1
  autonomous: true
  knots: 14
  segments:
  - 16
  - 63
  - 245
  focus: 0.0
training:
  segments: null
  max_steps: 100
  tolerance: 0.001
  patience: 4
  threads: 1
  memory_gb: null
backbone:
  channel: null
  parameter: null
  equations: true
