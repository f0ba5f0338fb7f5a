# snakemake --profile workflow/profiles/slurm monte_carlo
executor: slurm
jobs: 100
retries: 1
latency-wait: 60
default-resources:
  mem_mb: 2000
  runtime: 20
  # slurm_account: your_account
  # slurm_partition: your_partition
