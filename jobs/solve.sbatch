#!/bin/bash
# One solve, with a rank on each core. Without options it runs an example. Two minutes before the
# time limit the solve writes its iterate and fails; submit it again with --guess and that file.
# Usage: sbatch -A ACCOUNT -p PARTITION [--ntasks=P] jobs/solve.sbatch [OPTIONS OF htlr solve]
#SBATCH --job-name=htlr-solve
#SBATCH --output=htlr-solve-%j.log
#SBATCH --ntasks=2
#SBATCH --signal=B:USR1@120
#SBATCH --threads-per-core=1
#SBATCH --time=30
set -euo pipefail
# Slurm runs a copy of this script, and remembers where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
# shellcheck source=jobs/launch.sh
source "${HTLR_JOBS:-$(dirname "${script%%.sbatch*}")}/launch.sh"

(($#)) || set -- --grid 512x512 --kernel laplace --diag 1 --rhs random --check 100 \
    --out "htlr-solve-$SLURM_JOB_ID.npy"
launch "$tasks" solve "$@"
