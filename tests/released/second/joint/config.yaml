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
  decimate: 1
  delay: null
  components: null
  modes:
  - 5.07789
  - 13.0293
  rank_by: energy
  noise_floor:
  - 0.0011626234067397719
  - 0.0011032503299794176
  epsilon: null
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
foliations: null
training:
  joint: true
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
