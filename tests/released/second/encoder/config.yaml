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
  path: hits
  variable: null
  channels: null
  time: null
  force: null
  dt: null
  scale: 1.0
  start:
  - 0.0
  - 0.0
  - 0.0
  - 0.0
  stop: null
  test:
  - 4
  validation: []
  phase: null
  forcing_hz: null
  forcing_signals: null
  parameter: null
  decimate: 2
  delay: 10
  components: 11
  modes:
  - 5.06699
  - 13.0269
  rank_by: energy
  noise_floor:
  - 0.0011626234067397693
  - 0.0011032503299794045
  epsilon: 0.073
forcing:
  kind: null
  nodes: null
  degree: null
  shift: least_squares
encoder:
  kind: generic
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
  encoder: generic
  encoder_order: 1
  constraint: mean
  rank: 0
  ridge: 0.0001
  map: spline
  map_order: 1
  autonomous: true
  knots: 16
  segments:
  - 20
  - 69
  - 241
  focus: 0.0
- modes:
  - 2
  encoder: generic
  encoder_order: 1
  constraint: mean
  rank: 0
  ridge: 0.0001
  map: spline
  map_order: 1
  autonomous: true
  knots: 16
  segments:
  - 18
  - 66
  - 241
  focus: 0.0
training:
  joint: false
  segments: null
  max_steps: 100
  tolerance: 0.001
  patience: 4
  threads: null
  memory_gb: null
trainer:
  callbacks: []
  loggers: []
backbone:
  channel: x1
  parameter: null
  equations: true
