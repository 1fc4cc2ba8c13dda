#include "lattice.h"

#include <math.h>
#include <stdlib.h>

void fill_normal(int64_t count, double *values) {
    unsigned short state[3] = {1, 2, 3};
    for (int64_t i = 0; i < count; i += 2) {
        const double radius = sqrt(-2 * log(1 - erand48(state))), angle = 2 * M_PI * erand48(state);
        values[i] = radius * cos(angle);
        if (i + 1 < count)
            values[i + 1] = radius * sin(angle);
    }
}

htlr_status jittered_lattice(int side, htlr_mesh **mesh) {
    const int64_t row = side + 1, nodes = row * row, cells = 2 * (int64_t)side * side;
    double *coordinates = calloc((size_t)nodes, 2 * sizeof *coordinates);
    int64_t *connectivity = calloc((size_t)cells, 3 * sizeof *connectivity);
    int *corners = calloc((size_t)cells, sizeof *corners);
    htlr_status status = HTLR_ERROR_MEMORY;
    if (coordinates && connectivity && corners) {
        fill_normal(2 * nodes, coordinates);
        for (int64_t i = 0; i < 2 * nodes; i++) {
            const int64_t index = i % 2 ? i / 2 % row : i / 2 / row;
            coordinates[i] = ((double)index + (index % side ? coordinates[i] / 8 : 0)) / side;
        }
        for (int64_t cell = 0; cell < cells; cell++) {
            const int64_t first = cell / 2 / side * row + cell / 2 % side;
            corners[cell] = 3;
            connectivity[3 * cell] = first;
            connectivity[3 * cell + 1] = first + (cell % 2 ? 1 : row);
            connectivity[3 * cell + 2] = first + row + 1;
        }
        status = htlr_mesh_create(MPI_COMM_SELF, 2, nodes, coordinates, cells, corners,
                                  connectivity, mesh);
    }
    free(coordinates);
    free(connectivity);
    free(corners);
    return status;
}

double smooth_function(double x1, double x2) {
    return 1 + 0.5 * exp(-(x1 - 0.3) * (x1 - 0.3) - (x2 - 0.6) * (x2 - 0.6)) + sin(5 * x1 * x2);
}
