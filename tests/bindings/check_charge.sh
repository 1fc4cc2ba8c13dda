#!/bin/bash
# Runs an example that holds the unit square at potential 1, and checks the charge that it prints.
#
# That is -2 pi / log(c), where c = Gamma(1/4)^2 / (4 pi^1.5) is the square's logarithmic capacity.
# The potential is imposed at the centres of cells of side 1/96, so the answer lies between those
# of the squares of side 1 - 1/96 and 1.
set -euo pipefail
"$@" | awk -v c=0.5901702995 -v pi=3.1415926536 '
    { print }
    /iterations, charge/ { iterations = $1; charge = $4 }
    END {
        exit !(iterations <= 30 && charge > -2 * pi / log(c * 95 / 96) && charge < -2 * pi / log(c))
    }'
