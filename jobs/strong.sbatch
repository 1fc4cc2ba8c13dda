#!/bin/bash
# Strong scaling: one problem on 1, 2, 4, ... and all ranks. The reports, their table and their
# plot go to the folder htlr-strong-JOB.
# Usage: sbatch -A ACCOUNT -p PARTITION [--ntasks=P] jobs/strong.sbatch [OPTIONS OF htlr bench]
#SBATCH --job-name=htlr-strong
#SBATCH --output=htlr-strong-%j.log
#SBATCH --ntasks=2
#SBATCH --threads-per-core=1
#SBATCH --time=30
set -euo pipefail
# Slurm runs a copy of this script, and remembers where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
# shellcheck source=jobs/launch.sh
source "${HTLR_JOBS:-$(dirname "${script%%.sbatch*}")}/launch.sh"

bench() {
    launch "$1" bench --json "${@:2}"
}

(($#)) || set -- --grid 2048x2048 --kernel laplace
sweep "htlr-strong-$SLURM_JOB_ID" bench "$@"
