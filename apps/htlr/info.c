#include <stdio.h>
#include <string.h>

#include "job.h"
#include "process/blas.h"
#include "report.h"

typedef struct place {
    char host[MPI_MAX_PROCESSOR_NAME], cpus[256];
    int64_t cores, threads, memory_bytes;
} place;

static place own_place(const htlr_machine *machine) {
    place own = {.cores = htlr_machine_resource(machine, HTLR_RESOURCE_CORES),
                 .threads = htlr_machine_resource(machine, HTLR_RESOURCE_THREADS),
                 .memory_bytes = htlr_machine_resource(machine, HTLR_RESOURCE_MEMORY_BYTES)};
    int length = 0;
    MPI_Get_processor_name(own.host, &length);
    (void)snprintf(own.cpus, sizeof own.cpus, "%s", htlr_machine_binding(machine));
    return own;
}

/* Rank 0 prints each rank's line as it arrives. */
static void report_binding(const htlr_machine *machine) {
    place where = own_place(machine);
    if (world_rank() != 0) {
        MPI_Ssend(&where, sizeof where, MPI_BYTE, 0, 0, MPI_COMM_WORLD);
        return;
    }
    report_rows_begin("binding");
    for (int rank = 0; rank < world_size(); rank++) {
        if (rank > 0)
            MPI_Recv(&where, sizeof where, MPI_BYTE, rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
        report_row();
        report_number("rank", rank);
        report_text("host", where.host);
        report_text("cpus", where.cpus);
        report_number("cores", (double)where.cores);
        report_number("threads", (double)where.threads);
        report_number("memory_bytes", (double)where.memory_bytes);
    }
    report_rows_end();
}

htlr_status run_info(job *work) {
    TRY(job_place(work));
    const htlr_machine *machine = work->machine;
    const double threads = largest(job_threads(work));
    char mpi[MPI_MAX_LIBRARY_VERSION_STRING] = "";
    int length = 0;
    MPI_Get_library_version(mpi, &length);
    mpi[strcspn(mpi, ",\n")] = '\0';

    report_begin(&work->opts);
    report_text("version", htlr_version());
    report_text("build", BUILD_WORDS);
    report_text("mpi", mpi);
    report_text("blas", blas_description());
    report_text("simd", htlr_simd());
    report_text("topology", htlr_machine_topology(machine));
    report_number("l1_bytes", (double)htlr_machine_resource(machine, HTLR_RESOURCE_L1_BYTES));
    report_number("l2_bytes", (double)htlr_machine_resource(machine, HTLR_RESOURCE_L2_BYTES));
    report_number("nodes", (double)htlr_machine_resource(machine, HTLR_RESOURCE_NODES));
    report_number("ranks", world_size());
    report_number("threads", threads);
    report_binding(machine);
    return report_end();
}
