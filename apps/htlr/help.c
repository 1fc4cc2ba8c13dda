#include "help.h"

#include <stdio.h>
#include <string.h>

static const struct page {
    subcommand command;
    const char *usage, *examples;
} pages[] = {
    {APPLY,
     "Usage: htlr apply PROBLEM --in U --out F [--transpose | --adjoint] [--check ROWS]\n\n"
     "Computes f = A u. Axis k of an array is coordinate k, and several vectors add a leading\n"
     "axis. The components of a field are the last axis. The output has the input's shape.\n",
     "  htlr apply --grid 256x256 --kernel laplace --in random --out f.npy --check 100\n"
     "  htlr apply --grid 32x32x32 --kernel helmholtz:k=6 --tol 1e-3 --in 'x1*x2' --out f.vti\n"
     "  htlr apply --grid 64x64 --kernel-expr 'exp(-r/(0.1*(2+x1+y2)))' --in 1 --out f.csv\n"
     "  htlr apply --grid 32x32x32 --kernel laplace-hessian --in '[0, 0, 1]' --out h.vti\n"
     "  mpirun -n 8 htlr apply --mesh plate.msh --kernel gaussian --in u.txt --out f.vtu\n"
     "  htlr apply --points x.csv --targets y.csv --kernel laplace --in q.csv --out f.vtu\n"},
    {SOLVE,
     "Usage: htlr solve PROBLEM --rhs F --out U [--method gmres|cg|dense] [--rtol R]\n\n"
     "Solves A u = f. If it does not converge, or gets SIGTERM, SIGINT or SIGUSR1, it still\n"
     "writes its best iterate, and --guess resumes from that.\n",
     "  htlr solve --grid 128x128 --kernel laplace --tol 1e-10 --rhs 1 --out u.npy\n"
     "  htlr solve --grid 128x128 --kernel matern:nu=1.5,length=0.1 --diag 1e-4 --tol 1e-10 \\\n"
     "      --method cg --rhs 'sin(5*x1)*x2' --out u.csv --check 100\n"
     "  htlr solve --grid 128x128 --box -0.5:0.5,-0.5:0.5 --kernel helmholtz:k=25 --diag 1 \\\n"
     "      --right '-625*exp(-40*(x1^2+x2^2))' --rhs 'exp(25i*x1)' --out u.vti\n"},
    {BENCH,
     "Usage: htlr bench PROBLEM [--repeat R] [--vectors V] [--check ROWS]\n\n"
     "Times construction and the product with random vectors, and sets the product's flop rate\n"
     "beside that of a 512^3 dgemm on the same cores. `phases` says where its seconds go.\n",
     "  htlr bench --grid 512x512 --kernel laplace --tol 1e-7 --check 100 --view\n"
     "  htlr bench --grid 32x32x32 --kernel laplace --rank 4 --leaf 4 --admissibility strong\n"
     "  mpirun -n 4 htlr bench --grid 4096x4096 --kernel gaussian --vectors 4 --json\n"},
    {PLAN,
     "Usage: htlr plan PROBLEM --ranks P\n\n"
     "Says what memory and traffic a run on P ranks would need, without running it.\n",
     "  htlr plan --grid 4096x4096 --kernel laplace --ranks 16\n"
     "  htlr plan --grid 512x512x512 --kernel laplace --tol 1e-3 --ranks 64 --json\n"},
    {INFO,
     "Usage: htlr info\n\n"
     "Prints the version, the build, the kernels chosen for this CPU, and where each rank runs.\n",
     "  htlr info\n"
     "  mpirun -n 4 --map-by slot:pe=8 htlr info\n"},
};

/* Of the group of options that starts there. */
static const char *const headings[OPTION_COUNT] = {
    [OPT_IN] = "Options",
    [OPT_GRID] = "Domain: a grid, a mesh or points",
    [OPT_KERNEL] = "Operator: A = diag(a) + diag(b) K diag(c), with one kernel for K",
    [OPT_TOL] = "Accuracy: a tolerance, or a fixed rank, leaf and admissibility",
    [OPT_STORAGE] = "Running",
};

static const char statuses[] =
    "Exit status: 0 done; 1 failed while running; 2 bad arguments or input;\n"
    "3 accuracy or convergence not reached.\n";

void print_overview(void) {
    printf("htlr applies and solves volume integral equations,\n\n"
           "    a(x) u(x) + b(x) * integral of k(x, y) c(y) u(y) dy = f(x),\n\n"
           "by itself or under mpirun or srun.\n\n"
           "Usage:\n"
           "  htlr apply PROBLEM --in U --out F     f = A u\n"
           "  htlr solve PROBLEM --rhs F --out U    u from A u = f\n"
           "  htlr bench PROBLEM                    time construction and the product\n"
           "  htlr plan  PROBLEM --ranks P          what a run would need, without running it\n"
           "  htlr info                             version, build, topology and binding\n"
           "  htlr COMMAND --help                   its options, with examples\n"
           "  htlr --version\n\n"
           "Example:\n"
           "  htlr apply --grid 256x256 --kernel laplace --in random --out f.npy --check 100\n\n%s",
           statuses);
}

static void print_option(const option_spec *spec) {
    enum { COLUMN = 30 };
    int used = printf("  --%s %s", spec->name, spec->value);
    if (used >= COLUMN) {
        printf("\n");
        used = 0;
    }
    for (const char *line = spec->help; *line; used = 0) {
        const int length = (int)strcspn(line, "\n");
        printf("%*s%.*s\n", COLUMN - used, "", length, line);
        line += length + (line[length] == '\n');
    }
}

void print_help(subcommand command) {
    const struct page *page = pages;
    while (page->command != command)
        page++;
    printf("%s", page->usage);
    const char *heading = NULL;
    for (int which = 0; which < OPTION_COUNT; which++) {
        const option_spec *spec = &option_specs[which];
        heading = headings[which] ? headings[which] : heading;
        if (!(spec->taken_by & command))
            continue;
        if (heading)
            printf("\n%s\n", heading);
        heading = NULL;
        print_option(spec);
    }
    printf("\nDefaults stand in parentheses.%s\n\nExamples:\n%s\n%s",
           command == INFO ? ""
                           : " In an expression ^ is the power, log the natural\n"
                             "logarithm, and i or a number such as 2i makes it complex.",
           page->examples, statuses);
}
