/* Forgets handles on purpose. Several, as a stale pointer to the last may stay on the stack. */
#include <stddef.h>

#include "htlr/machine.h"

int main(void) {
    MPI_Init(NULL, NULL);
    for (int i = 0; i < 4; i++) {
        htlr_machine *machine = NULL;
        htlr_machine_create(MPI_COMM_WORLD, 0, &machine);
    }
    return MPI_Finalize();
}
