#!/bin/bash
# Ranks with a thread on each of their cores: prints the map, then runs any subcommand. Two
# minutes before the time limit a solve writes its iterate and fails; other subcommands run on.
# Usage: sbatch -A ACCOUNT -p PARTITION [--ntasks=P --cpus-per-task=T] \
#            jobs/hybrid.sbatch [SUBCOMMAND OPTIONS]
#SBATCH --job-name=htlr-hybrid
#SBATCH --output=htlr-hybrid-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --signal=B:USR1@120
#SBATCH --threads-per-core=1
#SBATCH --time=30
set -euo pipefail
# Slurm runs a copy of this script, and remembers where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
# shellcheck source=jobs/launch.sh
source "${HTLR_JOBS:-$(dirname "${script%%.sbatch*}")}/launch.sh"

# A value from the login shell would override the cores that were asked for.
export OMP_NUM_THREADS=$cores_per_task

(($#)) || set -- bench --grid 128x128x128 --kernel laplace --tol 1e-4 --check 20
launch "$tasks" info
launch "$tasks" "$@"
