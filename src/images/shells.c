#include "images/shells.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

enum {
    MOST_SHELLS = 200,
    MOST_POINTS = 32,       /* of a rule, along an axis of a quarter of a shell */
    MOST_UNTABLED = 1000,   /* images that every entry may have to sum */
    MOST_IMAGES = 1 << 21,  /* of a shell, where no rule can stand for them */
    MOST_VALUES = 1 << 28,  /* of the kernel, for one table of one shell */
    FEW_VALUES = 1 << 23,   /* the same, where the shell could go untabled */
    VALUES = 4096,          /* doubles from one call of the kernel */
    CHECKED_VALUES = 200000 /* of the kernel, against a shell's table */
};

/* The whole m up to `outer` that are not up to `inner`. They outgrow any integer type. */
typedef struct shell {
    double inner[HTLR_AXES], outer[HTLR_AXES], gap;
    double magnitude; /* the sum of |k| over it, roughly */
} shell;

/* Along one axis: where it takes the kernel. The first `inside` are within the shell's hole. */
typedef struct line_rule {
    int count, inside;
    double *shifts, *weights;
} line_rule;

typedef struct summer {
    const htlr_kernel *kernel;
    const htlr_unit_cell *cell;
    int planes;
    htlr_arena *scratch;
    line_rule rules[HTLR_AXES];
    bool exact; /* they have every image */
} summer;

/* ---- Rules ---- */

/* Gauss's for the sum over `count` whole numbers from `first` on, by Golub and Welsch. */
static htlr_status add_run(double first, double count, int points, double period, line_rule *rule) {
    double nodes[MOST_POINTS] = {0}, couplings[MOST_POINTS], vectors[MOST_POINTS * MOST_POINTS];
    const bool exact = count <= points;
    for (int k = 1; !exact && k < points; k++)
        couplings[k - 1] = 0.5 * k * sqrt((1 - pow(k / count, 2)) / (4.0 * k * k - 1));
    if (!exact)
        HTLR_TRY(htlr_tridiagonal_eigen(points, nodes, couplings, vectors));
    for (int i = 0; i < (exact ? (int)count : points); i++, rule->count++) {
        rule->shifts[rule->count] = period * (first + (exact ? i : count * (nodes[i] + 0.5) - 0.5));
        rule->weights[rule->count] = exact ? 1 : count * pow(vectors[i * points], 2);
    }
    return HTLR_OK;
}

static htlr_status choose_rules(summer *s, const shell *sh, int points) {
    s->exact = true;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const double inner = sh->inner[axis], outer = sh->outer[axis],
                     period = s->cell->periods[axis];
        line_rule *rule = &s->rules[axis];
        const int64_t room = (int64_t)fmin(2 * outer + 1, 4.0 * points);
        rule->count = 0;
        rule->shifts = htlr_arena_grow(s->scratch, rule->shifts, 2 * room, sizeof(double));
        if (!rule->shifts)
            return HTLR_ERROR_MEMORY;
        rule->weights = rule->shifts + room;
        HTLR_TRY(add_run(-inner, inner, points, period, rule));
        HTLR_TRY(add_run(0, inner + 1, points, period, rule));
        rule->inside = rule->count;
        HTLR_TRY(add_run(-outer, outer - inner, points, period, rule));
        HTLR_TRY(add_run(inner + 1, outer - inner, points, period, rule));
        s->exact = s->exact && inner + 1 <= points && outer - inner <= points;
    }
    return HTLR_OK;
}

static int64_t count_terms(const summer *s) {
    const line_rule *r = s->rules;
    return (int64_t)r[0].count * r[1].count * r[2].count -
           (int64_t)r[0].inside * r[1].inside * r[2].inside;
}

/* Terms that wait for the kernel. */
typedef struct batch {
    int count, room;
    double x[3 * VALUES / 8], y[3 * VALUES / 8], weights[VALUES / 8], values[VALUES];
} batch;

/* Adds to the planes of `sums`, and to the one after them the sum of the terms' sizes. */
static htlr_status flush(const summer *s, batch *b, double *sums) {
    for (int k = 1; k < s->kernel->dim && b->count < b->room; k++)
        memmove(b->x + k * b->count, b->x + k * b->room, b->count * sizeof *b->x);
    HTLR_TRY(htlr_kernel_evaluate(s->kernel, b->count, b->x, b->y, b->values));
    for (int plane = 0; plane < s->planes; plane++) {
        double sum = 0, size = 0;
#pragma omp simd reduction(+ : sum, size)
        for (int i = 0; i < b->count; i++) {
            sum += b->weights[i] * b->values[i * s->planes + plane];
            size += b->weights[i] * fabs(b->values[i * s->planes + plane]);
        }
        sums[plane] += sum;
        sums[s->planes] += size;
    }
    b->count = 0;
    return HTLR_OK;
}

/* The shell's sum at one offset, by the present rules: the planes, and then the terms' sizes. */
static htlr_status sum_at(const summer *s, const double d[HTLR_AXES], double *sums) {
    const line_rule *r = s->rules;
    const int dim = s->kernel->dim;
    batch b;
    b.count = 0;
    b.room = (int)htlr_min(VALUES / htlr_max(s->planes, 8), count_terms(s));
    memset(b.y, 0, sizeof *b.y * dim * b.room);
    memset(sums, 0, (s->planes + 1) * sizeof *sums);
    for (int line = 0; line < r[0].count * r[1].count; line++) {
        const int i = line / r[1].count, j = line % r[1].count;
        const double outer[] = {d[0] + r[0].shifts[i], d[1] + r[1].shifts[j]};
        const double weight = r[0].weights[i] * r[1].weights[j];
        for (int k = i < r[0].inside && j < r[1].inside ? r[2].inside : 0, run = 0; k < r[2].count;
             k += run) {
            run = (int)htlr_min(r[2].count - k, b.room - b.count);
            for (int c = 0; c + 1 < dim; c++)
                for (int n = 0; n < run; n++)
                    b.x[c * b.room + b.count + n] = outer[HTLR_AXES - dim + c];
            double *restrict last = b.x + (dim - 1) * b.room + b.count, *restrict weights =
                                                                            b.weights + b.count;
            for (int n = 0; n < run; n++) {
                last[n] = d[2] + r[2].shifts[k + n];
                weights[n] = weight * r[2].weights[k + n];
            }
            b.count += run;
            if (b.count == b.room)
                HTLR_TRY(flush(s, &b, sums));
        }
    }
    return b.count ? flush(s, &b, sums) : HTLR_OK;
}

/* ---- Which shells count ---- */

enum { FACES = 2 * HTLR_AXES, PROBES = FACES + 3 };

/* First the middle of each face, which is nearest to an image, and a corner. The others fill the
 * box, more densely about the lines of images. */
static void choose_probe(const htlr_unit_cell *cell, int i, double d[HTLR_AXES]) {
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const bool periodic = cell->periods[axis] > 0;
        const double at = 2 * htlr_random_uniform(axis, i) - 1;
        d[axis] = cell->spans[axis] * (i < FACES    ? (i / 2 == axis) * (1 - i % 2 * 2)
                                       : i == FACES ? periodic
                                                    : pow(at, periodic ? 1 : 1 + i % 2 * 4));
    }
}

static htlr_status sum_at_probes(summer *s, const shell *sh, int points,
                                 double sums[PROBES][HTLR_MAX_PLANES + 1]) {
    HTLR_TRY(choose_rules(s, sh, points));
    for (int i = 0; i < PROBES; i++) {
        double d[HTLR_AXES];
        choose_probe(s->cell, i, d);
        HTLR_TRY(sum_at(s, d, sums[i]));
    }
    return HTLR_OK;
}

/* Rules of a few points can miss where a kernel that falls steeply is largest. */
static htlr_status add_nearest_images(const summer *s, shell *sh) {
    const int dim = s->kernel->dim;
    for (int face = 0; face < FACES; face++) {
        const int axis = face / 2;
        double x[HTLR_AXES] = {0}, y[HTLR_AXES] = {0}, value[HTLR_MAX_PLANES];
        if (sh->outer[axis] == sh->inner[axis])
            continue;
        x[axis - (HTLR_AXES - dim)] =
            (1 - face % 2 * 2) *
            ((sh->inner[axis] + 1) * s->cell->periods[axis] - s->cell->spans[axis]);
        HTLR_TRY(htlr_kernel_evaluate(s->kernel, 1, x, y, value));
        sh->magnitude = fmax(sh->magnitude, htlr_entry_norm(htlr_kernel_shape(s->kernel), value));
    }
    return HTLR_OK;
}

/* It takes in the images up to twice its gap from the offsets. */
static shell shell_around(const htlr_unit_cell *cell, const double inner[HTLR_AXES]) {
    shell sh = {.gap = INFINITY};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (cell->periods[axis] > 0)
            sh.gap = fmin(sh.gap, (inner[axis] + 1) * cell->periods[axis] - cell->spans[axis]);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const double period = cell->periods[axis];
        sh.inner[axis] = inner[axis];
        sh.outer[axis] =
            period > 0 ? fmax(floor((2.01 * sh.gap + cell->spans[axis]) / period), inner[axis]) : 0;
    }
    return sh;
}

static double count_images(const shell *sh) {
    return (2 * sh->outer[0] + 1) * (2 * sh->outer[1] + 1) * (2 * sh->outer[2] + 1);
}

static bool is_small(const shell *sh) {
    return count_images(sh) <= MOST_UNTABLED;
}

/* Whether a shell is searched for features, image by image, however faint it seems. */
static bool is_searched(const summer *s, const shell *shells, int j) {
    return !s->kernel->radial && (j < 2 || is_small(&shells[j]));
}

static htlr_status refuse_tail(const summer *s, const shell *last) {
    int periodic = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        periodic += s->cell->periods[axis] > 0;
    const double power = log(last->magnitude / last[-8].magnitude) / log(last->gap / last[-8].gap);
    return HTLR_FAIL(HTLR_ERROR_KERNEL,
                     "the kernel decays too slowly for its periodic images to be summed: its size "
                     "goes as r^%.1f, and along %d periodic ax%s it must fall clearly faster than "
                     "r^-%d. Damp it, or use laplace, laplace-gradient, laplace-hessian or stokes "
                     "by name, whose sums have a convention",
                     power - periodic + 0.0, periodic, periodic > 1 ? "es" : "is", periodic);
}

/* Lists them until three in a row, and so their tail, are negligible; and then drops the last ones
 * as far as they are, unless they are to be searched. Adds the sum to the accuracy's size. */
static htlr_status list_shells(summer *s, htlr_accuracy *accuracy, shell *shells, int *count) {
    const int64_t *nearest = s->cell->nearest;
    const double first[] = {(double)nearest[0], (double)nearest[1], (double)nearest[2]};
    double sums[PROBES][HTLR_MAX_PLANES + 1], total = 0, sizes = 0, size = 0;
    int quiet = 0;
    for (*count = 0; quiet < 3 || is_searched(s, shells, *count - 1); ++*count) {
        shell *sh = &shells[*count];
        /* A kernel that has not begun to fall by then will not. */
        if (*count == MOST_SHELLS ||
            (*count > MOST_SHELLS / 4 && sh[-1].magnitude > 0.9 * sh[-9].magnitude))
            return refuse_tail(s, sh - 1);
        *sh = shell_around(s->cell, *count ? sh[-1].outer : first);
        HTLR_TRY(sum_at_probes(s, sh, 3, sums));
        HTLR_TRY(add_nearest_images(s, sh));
        for (int i = 0; i < PROBES; i++)
            sh->magnitude = fmax(sh->magnitude, sums[i][s->planes]);
        total += sums[0][0];
        sizes += sums[0][s->planes];
        /* Where the terms cancel, so rough a rule says nothing of their sum. */
        size = fabs(total) > 0.99 * sizes ? sizes : 0;
        const double allowed = accuracy->tolerance * fmax(accuracy->size, 0.1 * size);
        quiet = sh->magnitude <= 0.03 * allowed ? quiet + 1 : 0;
    }
    accuracy->size = fmax(accuracy->size, 0.1 * size);
    while (quiet-- > 0 && !is_searched(s, shells, *count - 1))
        --*count;
    return HTLR_OK;
}

/* ---- One shell ---- */

/* The fewest points with which one more would not change the sum. A wave needs every image, and
 * *found is false if they are too many. */
static htlr_status settle_rules(summer *s, const shell *sh, double allowed, bool *found) {
    double sums[2][PROBES][HTLR_MAX_PLANES + 1];
    HTLR_TRY(sum_at_probes(s, sh, 1, sums[0]));
    *found = true;
    for (int points = 1, own = 0; !s->exact; own = !own) {
        const int more = (int)htlr_min(points + 1 + points / 4, MOST_POINTS);
        double change = 0;
        HTLR_TRY(sum_at_probes(s, sh, more, sums[!own]));
        for (int i = 0; i < PROBES; i++)
            for (int plane = 0; plane < s->planes; plane++)
                change = fmax(change, fabs(sums[0][i][plane] - sums[1][i][plane]));
        if (points > 1 && change <= fmax(allowed, 1e-14 * sh->magnitude))
            return choose_rules(s, sh, points);
        points = more;
        if (points == MOST_POINTS) {
            *found = count_images(sh) <= MOST_IMAGES;
            return *found ? choose_rules(s, sh, MOST_IMAGES) : HTLR_OK;
        }
    }
    return HTLR_OK;
}

static htlr_status fill(void *context, double *const nodes[HTLR_AXES],
                        const htlr_expansion *table) {
    const htlr_expansion_axis *axes = table->axes;
    const htlr_region all = {.upper = {htlr_expansion_side(&axes[0]), htlr_expansion_side(&axes[1]),
                                       htlr_expansion_side(&axes[2])}};
    const int64_t size = htlr_expansion_size(table);
    htlr_index at = {{0}};
    for (int64_t i = 0; i < size; i++, htlr_region_advance(&all, &at)) {
        double sums[HTLR_MAX_PLANES + 1];
        HTLR_TRY(sum_at(
            context, (double[]){nodes[0][at.at[0]], nodes[1][at.at[1]], nodes[2][at.at[2]]}, sums));
        for (int plane = 0; plane < table->planes; plane++)
            table->data[plane * size + i] = sums[plane];
    }
    return HTLR_OK;
}

/* Nodes can miss a narrow feature, and probes a lack of parity. So a caller's kernel is compared
 * with the table at scattered offsets. */
static htlr_status check_table(const summer *s, const htlr_expansion *table, double allowed,
                               bool *passed) {
    const int dim = s->kernel->dim;
    *passed = true;
    for (int i = 0; *passed && i < htlr_min(CHECKED_VALUES / count_terms(s), 4096); i++) {
        double d[HTLR_AXES], sums[HTLR_MAX_PLANES + 1], values[HTLR_MAX_PLANES];
        choose_probe(s->cell, i, d);
        HTLR_TRY(sum_at(s, d, sums));
        HTLR_TRY(htlr_expansion_evaluate(table, dim, 1, d + HTLR_AXES - dim, values));
        for (int plane = 0; plane < s->planes; plane++)
            *passed &= fabs(values[plane] - sums[plane]) <= 30 * allowed + 1e-13 * sums[s->planes];
    }
    return HTLR_OK;
}

/* `table` is left without data where the shell is negligible, and *smooth says whether it is that
 * or resolved. */
static htlr_status tabulate(summer *s, const shell *sh, htlr_accuracy accuracy, bool searched,
                            htlr_arena *arena, htlr_expansion *table, bool *smooth) {
    const double allowed = accuracy.tolerance * accuracy.size;
    HTLR_TRY(settle_rules(s, sh, allowed, smooth));
    if (*smooth && sh->magnitude > 0.03 * allowed) {
        HTLR_TRY(htlr_expansion_fit(fill, s, sh->gap, sh->magnitude, accuracy,
                                    (is_small(sh) ? FEW_VALUES : MOST_VALUES) / count_terms(s),
                                    arena, table));
        *smooth = table->data != NULL;
    }
    if (!*smooth || !searched)
        return HTLR_OK;
    if (is_small(sh))
        HTLR_TRY(choose_rules(s, sh, MOST_IMAGES));
    return check_table(s, table, allowed, smooth);
}

/* ---- All ---- */

static htlr_status leave_untabled(const shell *sh, int64_t untabled[HTLR_AXES]) {
    if (!is_small(sh))
        return HTLR_FAIL(HTLR_ERROR_ACCURACY,
                         "cannot sum the kernel's periodic images: at distances of about %.3g it "
                         "still counts, and oscillates too fast or is too rough. Damp it more, or "
                         "loosen the tolerance",
                         sh->gap);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        untabled[axis] = (int64_t)sh->outer[axis];
    return HTLR_OK;
}

/* From the outside in, so that a shell that is rough ends the work. */
static htlr_status sum_shells(summer *s, htlr_accuracy accuracy, htlr_arena *arena,
                              int64_t untabled[HTLR_AXES], htlr_expansion *table) {
    shell shells[MOST_SHELLS];
    htlr_expansion *tables = HTLR_TAKE(s->scratch, MOST_SHELLS, htlr_expansion);
    int count = 0, first = 0;
    if (!tables)
        return HTLR_ERROR_MEMORY;
    HTLR_TRY(list_shells(s, &accuracy, shells, &count));

    for (int j = count - 1; j >= first; j--) {
        bool smooth = false;
        tables[j] = *table;
        HTLR_TRY(tabulate(s, &shells[j], accuracy, is_searched(s, shells, j), s->scratch,
                          &tables[j], &smooth));
        first = smooth ? 0 : j + 1;
        if (!smooth)
            HTLR_TRY(leave_untabled(&shells[j], untabled));
    }
    for (int j = first; j < count; j++)
        for (int axis = 0; tables[j].data && axis < HTLR_AXES; axis++) {
            htlr_expansion_axis *own = &table->axes[axis];
            const int order = (int)htlr_max(own->order, tables[j].axes[axis].order);
            *own = tables[j].axes[axis].panels > own->panels ? tables[j].axes[axis] : *own;
            own->order = order;
        }
    for (int j = count - 1; j >= first; j--)
        HTLR_TRY(htlr_expansion_add(&tables[j], 0, NULL, arena, table));
    return HTLR_OK;
}

htlr_status htlr_sum_by_shells(const htlr_kernel *kernel, const htlr_unit_cell *cell,
                               htlr_accuracy accuracy, htlr_arena *arena,
                               int64_t untabled[HTLR_AXES], htlr_expansion *table) {
    htlr_arena scratch = {0};
    summer s = {.kernel = kernel, .cell = cell, .planes = table->planes, .scratch = &scratch};
    const htlr_status status = sum_shells(&s, accuracy, arena, untabled, table);
    htlr_arena_release(&scratch);
    return status;
}
