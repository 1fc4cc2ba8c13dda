#include "job.h"
#include "progress.h"
#include "report.h"

htlr_status run_apply(job *work) {
    double seconds = 0, error = 0;
    TRY(job_place(work));
    TRY(job_describe(work));
    TRY(job_open(work, OPT_IN));
    TRY(job_build(work));
    progress_step("applying the operator");
    TRY(job_apply(work, &seconds));
    TRY(job_check(work, work->given, work->sought, &error));
    TRY(job_write(work));
    TRY(job_report(work, error));
    report_number("apply_seconds", seconds);
    return job_report_end(work);
}
