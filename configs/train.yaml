# A system preset sets what it likes. An option of another group is laid over it, and a
# key=value on the command line over everything.
defaults:
  - _self_
  - system: measured
  - encoder: null
  - orders: null
  - conjugate_map: null
  # A preset's own values for one combination of options; None is an option that was not given.
  - optional tuning: ${system}-${encoder}-${orders}-${conjugate_map}
  - forcing: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

# Settings. null leaves the choice to the program; `foliations --help` prints the comments.
output_dir: null  # where results go; by default a new folder under outputs/
overwrite: false  # replace an earlier run in output_dir
seed: 0  # of simulated records and random starts

data:
  path: null  # a file, a folder, a pattern or a [list]; records count from 1
  variable: null  # the variable or dotted path in a MAT, NPZ or HDF5 file
  channels: null  # columns to use, by name or by number from 1
  time: null  # the time column, if it is not recognised
  force: null  # the column of a hammer's force, or those of shakers' forces
  dt: null  # the step in seconds, if the file has no time
  scale: 1.0  # multiplies every channel
  start: null  # seconds on each record's own time axis; one value or a list
  stop: null  # likewise
  test: []  # records held out, which influence only the test figures
  validation: []  # records on which the automatic choices are judged
  phase: null  # columns of forcing phase, in radians
  forcing_hz: null  # known forcing frequencies, in place of data.phase
  forcing_signals: null  # columns that forcing=library depends on
  parameter: null  # a parameter's column, or a list with one value a record
  decimate: null  # lower the sampling rate by this factor
  delay: null  # samples in the delay embedding
  components: null  # principal components kept
  modes: null  # how many modes to keep, or a list of frequencies in Hz
  rank_by: energy  # which modes come first: energy, decay or residual
  noise_floor: null  # standard deviation of the noise, in each channel's units
  epsilon: null  # modal amplitude below which the loss stops being relative

backbone:
  channel: null  # the channel whose amplitude is reported; by default all
  parameter: null  # the parameter value at which backbones are given
  equations: true  # add the curves from a simulated system's equations

encoder:
  constraint: null  # pointwise or mean orthogonality over the forcing
  rank: null  # of the low-rank form; 0 is dense
  ridge: null  # penalty on the nonlinear terms

orders:
  map: null  # polynomial order of the conjugate map
  encoder: null  # polynomial order of the encoder

conjugate_map:
  autonomous: null  # true keeps the forcing out of the map
  knots: null  # size of the spline

forcing:
  nodes: null  # collocation points for each phase; odd
  degree: null  # polynomial degree in a parameter, or of a library
  shift: least_squares  # or measure_preserving: how a library's dynamics are fitted

foliations: null  # full control: [{modes:[1],map:spline},{modes:rest,map:linear}]

training:
  joint: null  # fit all modes together to the channels; false fits separate foliations
  segments: null  # final segment length in steps, or a list of every stage's
  max_steps: 100  # limit on the solver's steps
  tolerance: 0.001  # relative fall of the loss that counts as converged
  patience: 4  # steps allowed without a better validation error
  threads: null  # by default the cores that the process is given
  memory_gb: null  # refuse a request that needs more than this

trainer:
  callbacks: []  # Lightning callbacks for every fit: [{_target_:package.Class,argument:value}]
  loggers: []  # Lightning loggers beside TensorBoard, in the same form

hydra:
  output_subdir: null
  job:
    chdir: false
