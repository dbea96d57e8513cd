# stratawise run --profile config/slurm
# Each rule sets its own memory and time, which grow with the frame and double with each attempt.
executor: slurm
jobs: 100
retries: 2
latency-wait: 30
show-failed-logs: true
# Add your cluster's own, if it needs them:
# default-resources: {slurm_account: my_account, slurm_partition: my_partition}
