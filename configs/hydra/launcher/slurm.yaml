# foliations -m ... hydra/launcher=slurm hydra.launcher.partition=NAME hydra.launcher.timeout_min=30
defaults:
  - submitit_slurm
  - _self_

partition: null  # the cluster's default
timeout_min: 60
cpus_per_task: 2
mem_gb: 4
# A job that nears its time limit is queued again, and goes on from its last checkpoint.
max_num_timeout: 10
signal_delay_s: 30
