#!/bin/bash
# One product, with a rank on each core. Without options it runs an example.
# Usage: sbatch -A ACCOUNT -p PARTITION [--ntasks=P] jobs/apply.sbatch [OPTIONS OF htlr apply]
#SBATCH --job-name=htlr-apply
#SBATCH --output=htlr-apply-%j.log
#SBATCH --ntasks=2
#SBATCH --threads-per-core=1
#SBATCH --time=30
set -euo pipefail
# Slurm runs a copy of this script, and remembers where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
# shellcheck source=jobs/launch.sh
source "${HTLR_JOBS:-$(dirname "${script%%.sbatch*}")}/launch.sh"

(($#)) || set -- --grid 1024x1024 --kernel laplace --in random --check 100 \
    --out "htlr-apply-$SLURM_JOB_ID.npy"
launch "$tasks" apply "$@"
