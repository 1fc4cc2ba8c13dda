#!/bin/bash
# Weak scaling: GRID is the problem of one rank, and is refined as the ranks go 1, 2, 4, ... so that
# each keeps as many unknowns. The reports, their table and their plot go to htlr-weak-JOB.
# Usage: sbatch -A ACCOUNT -p PARTITION [--ntasks=P] jobs/weak.sbatch \
#            [--grid GRID OTHER OPTIONS OF htlr bench]
#SBATCH --job-name=htlr-weak
#SBATCH --output=htlr-weak-%j.log
#SBATCH --ntasks=2
#SBATCH --threads-per-core=1
#SBATCH --time=30
set -euo pipefail
# Slurm runs a copy of this script, and remembers where the original is.
script=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o)
# shellcheck source=jobs/launch.sh
source "${HTLR_JOBS:-$(dirname "${script%%.sbatch*}")}/launch.sh"

# bench RANKS GRID OPTION...
bench() {
    local grid
    grid=$(awk -F x -v OFS=x -v ranks="$1" \
        '{ for (k = 1; k <= NF; k++) $k = int($k * ranks ^ (1 / NF) + 0.5); print }' <<<"$2")
    launch "$1" bench --json --grid "$grid" "${@:3}"
}

(($#)) || set -- --grid 1024x1024 --kernel laplace
[[ $1 == --grid && ${2:-} =~ ^[0-9]+(x[0-9]+)*$ ]] ||
    die "the options must start with the grid of one rank, such as --grid 1024x1024"
sweep "htlr-weak-$SLURM_JOB_ID" bench "${@:2}"
