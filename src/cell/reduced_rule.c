#include "cell/reduced_rule.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "cell/pyramid.h"
#include "cell/sentinel.h"
#include "tensor/lapack.h"

enum {
    CANDIDATES = HTLR_REDUCED_CANDIDATES,
    MAX_BASIS = 48,
    MAX_ROUNDS = 4,
    BATCH = 1024,
    SEED = 0xe1f
};

/* A function in the span is a row: its values at the candidates, its integral, and its
 * coefficients in the basis cells. */
enum { INTEGRAL = CANDIDATES, COEFFICIENTS, ROW = COEFFICIENTS + MAX_BASIS };

/* In allowances: the residual at the nodes at which a cell is refused, and the root mean square
 * over the candidates at which a training cell counts as spanned. */
static const double ALARM = 1, SPANNED = 0.15;

/* Of find_gain and find_error. */
static const double MAX_GAIN = 2.5, MAX_ERROR = 0.3;

/* The least residual that a jump of 1 must leave at the nodes. */
static const double VISIBLE = 0.2;

/* The most that a function of norm 1 at the nodes may be at another candidate. */
static const double GROWTH = 2;

/* Pivoting leaves a training cell's coefficients about 1. They multiply the basis cells' errors. */
static const double MAX_COEFFICIENT = 16;

typedef struct trainer {
    const htlr_training *given;
    int reals;
    double unit; /* of ALARM and SPANNED: at most 1 */
    /* A value times its scale is about the integral that it stands for, in allowances. */
    double offsets[CANDIDATES][3], radii[CANDIDATES], scales[CANDIDATES];
    /* Of each real part of each cell: what the basis leaves of its values, and the mean square. */
    double (*residuals)[CANDIDATES], *energies;
    int size, parts[MAX_BASIS];
    double worths[MAX_BASIS];
    double basis[MAX_BASIS][ROW], fitted[MAX_BASIS][ROW]; /* the second orthonormal at the nodes */
    int count, nodes[HTLR_MAX_REDUCED_NODES];
} trainer;

/* values[node][cell][part], for at most BATCH pairs. */
static htlr_status evaluate(const htlr_kernel *kernel, int nodes, const double *offsets, int cells,
                            const double *centres, double *values) {
    double x[3 * BATCH], y[3 * BATCH];
    for (int k = 0, place = 0; k < kernel->dim && k < 3; k++)
        for (int node = 0; node < nodes; node++)
            for (int cell = 0; cell < cells; cell++, place++) {
                x[place] = centres[3 * cell + k];
                y[place] = htlr_step_off(x[place], offsets[3 * node + k]);
            }
    return htlr_kernel_evaluate(kernel, (int64_t)nodes * cells, x, y, values);
}

/* ---- Candidates for nodes ---- */

/* The corners, a point beside the centre, one near each corner that can vouch for it, and then
 * random ones that crowd towards the centre. */
static void place_candidate(const htlr_star *cell, int j, double *offset) {
    const int rays = cell->ray_count; /* a power of two */
    double along[3] = {1, 1, 1}, t = HTLR_OUTERMOST;
    if (j == rays) {
        t = HTLR_INNERMOST;
    } else if (j > rays && j <= 2 * rays) {
        t = 0.85 + 0.1 * htlr_random_uniform(SEED, j);
    } else if (j > rays) {
        double farthest = 0;
        for (int k = 0; k < 3; k++) {
            along[k] = cell->rays[0][k] == 0 ? 0 : 2 * htlr_random_uniform(SEED + k, j) - 1;
            farthest = fmax(farthest, fabs(along[k]));
        }
        t = pow((CANDIDATES - j - 0.5) / (CANDIDATES - 2 * rays), 1 + j % 3);
        t = fmax(t, HTLR_INNERMOST) / farthest;
    }
    for (int k = 0; k < 3; k++)
        offset[k] = t * along[k] * cell->rays[j & (rays - 1)][k];
}

/* Offsets are whole multiples of the coordinates' last place, or their rounding would be noise. */
static void place_candidates(trainer *t) {
    const htlr_training *given = t->given;
    double reach = given->cell->narrowest;
    for (int i = 0; i < 3 * given->count; i++)
        reach = fmax(reach, fabs(given->centres[i]));
    const double unit = ldexp(DBL_EPSILON, ilogb(reach) + 1);
    for (int j = 0; j < CANDIDATES; j++) {
        double *d = t->offsets[j];
        place_candidate(given->cell, j, d);
        for (int k = 0; k < 3; k++)
            d[k] -= fabs(d[k]) > unit ? fmod(d[k], unit) : 0;
        t->radii[j] = hypot(hypot(d[0], d[1]), d[2]);
        t->scales[j] = given->cell->volume / given->allowance *
                       pow(t->radii[j] / t->radii[0], given->singularity);
    }
}

/* ---- The basis cells ---- */

static double dot(const double *a, const double *b) {
    return htlr_inner_product(CANDIDATES, a, b);
}

/* Into values[part][candidate], divided by the allowances that the cell's relative error is worth.
 */
static htlr_status sample_cell(const trainer *t, int cell, double (*values)[CANDIDATES],
                               double *worth) {
    const int corners = t->given->cell->ray_count;
    double raw[2 * CANDIDATES], size = 0;
    HTLR_TRY(evaluate(t->given->kernel, CANDIDATES, t->offsets[0], 1, t->given->centres + 3 * cell,
                      raw));
    for (int i = 0; i < corners * t->reals; i++)
        size += t->scales[0] * fabs(raw[i]) / (corners * t->reals);
    *worth = fmax(1, t->given->relative * size);
    for (int part = 0; part < t->reals; part++)
        for (int j = 0; j < CANDIDATES; j++)
            values[part][j] = t->scales[j] * raw[j * t->reals + part] / *worth;
    return HTLR_OK;
}

static htlr_status sample_cells(trainer *t) {
    double worth = 0;
    for (int cell = 0; cell < t->given->count; cell++)
        HTLR_TRY(sample_cell(t, cell, t->residuals + cell * t->reals, &worth));
    for (int i = 0; i < t->given->count * t->reals; i++)
        t->energies[i] = dot(t->residuals[i], t->residuals[i]) / CANDIDATES;
    return HTLR_OK;
}

/* Forgets the rough cells that it meets on the way. `left` is the share that is not yet spanned. */
static htlr_status find_worst_smooth(trainer *t, int *worst, double *left) {
    const htlr_training *given = t->given;
    const int parts = given->count * t->reals;
    for (;;) {
        int count = 0;
        bool smooth = false;
        for (int i = *worst = 0; i < parts; i++) {
            count += t->energies[i] > SPANNED * SPANNED * t->unit * t->unit;
            *worst = t->energies[i] > t->energies[*worst] ? i : *worst;
        }
        *left = (double)count / parts;
        if (t->energies[*worst] == 0)
            return HTLR_OK;
        HTLR_TRY(
            given->is_smooth(given->context, given->centres + 3 * (*worst / t->reals), &smooth));
        if (smooth)
            return HTLR_OK;
        t->energies[*worst] = 0;
    }
}

static htlr_status add_to_basis(trainer *t, int part) {
    double values[2][CANDIDATES], direction[CANDIDATES];
    HTLR_TRY(sample_cell(t, part / t->reals, values, &t->worths[t->size]));
    memcpy(t->basis[t->size], values[part % t->reals], sizeof direction);
    t->basis[t->size][COEFFICIENTS + t->size] = 1;
    t->parts[t->size++] = part;
    memcpy(direction, t->residuals[part], sizeof direction);
    const double square = dot(direction, direction);
    for (int i = 0; i < t->given->count * t->reals; i++)
        if (t->energies[i] > 0) {
            double *residual = t->residuals[i];
            htlr_add_multiple(CANDIDATES, -dot(direction, residual) / square, direction, residual);
            t->energies[i] = dot(residual, residual) / CANDIDATES;
        }
    return HTLR_OK;
}

/* Pivoted Gram-Schmidt on the smooth cells, until those that are left cost less than a node more.
 * `refused` is their share. */
static htlr_status choose_basis(trainer *t, double *refused) {
    for (;;) {
        int worst = 0;
        HTLR_TRY(find_worst_smooth(t, &worst, refused));
        if (*refused * (double)t->given->full_cost < 1 || t->size == MAX_BASIS)
            return HTLR_OK;
        HTLR_TRY(add_to_basis(t, worst));
        t->energies[worst] = 0;
    }
}

static htlr_status integrate_basis(trainer *t, int first) {
    const htlr_training *given = t->given;
    for (int b = first; b < t->size; b++) {
        htlr_integral integral;
        HTLR_TRY(given->integrate(given->context, given->centres + 3 * (t->parts[b] / t->reals),
                                  &integral));
        t->basis[b][INTEGRAL] = integral.value[t->parts[b] % t->reals] / t->worths[b];
    }
    return HTLR_OK;
}

/* ---- The nodes ---- */

static double dot_at_nodes(const trainer *t, const double *a, const double *b) {
    double sum = 0;
    for (int i = 0; i < t->count; i++)
        sum += a[t->nodes[i]] * b[t->nodes[i]];
    return sum;
}

/* Takes from `row` its fit by the first `size` functions, and returns what is left at the nodes. */
static double remove_fit(const trainer *t, int size, double *row) {
    for (int pass = 0; pass < 2; pass++)
        for (int b = 0; b < size; b++)
            htlr_add_multiple(ROW, -dot_at_nodes(t, t->fitted[b], row), t->fitted[b], row);
    return sqrt(dot_at_nodes(t, row, row));
}

/* The candidate, not yet a node, at which `row` is largest. */
static int find_peak(const trainer *t, const double *row) {
    bool taken[CANDIDATES] = {false};
    int peak = -1;
    for (int i = 0; i < t->count; i++)
        taken[t->nodes[i]] = true;
    for (int j = 0; j < CANDIDATES; j++)
        if (!taken[j] && (peak < 0 || fabs(row[j]) > fabs(row[peak])))
            peak = j;
    return peak;
}

/* Fills `fitted` and returns -1, or returns a node without which the fit would be unstable. */
static int orthonormalise(trainer *t) {
    for (int b = 0; b < t->size; b++) {
        double *row = memcpy(t->fitted[b], t->basis[b], sizeof t->basis[b]);
        const double norm = remove_fit(t, b, row);
        const int peak = find_peak(t, row);
        if (!(fabs(row[peak]) < GROWTH * norm))
            return peak;
        for (int j = 0; j < ROW; j++)
            row[j] /= norm;
    }
    return -1;
}

/* Jumps have these shapes: a plane across each axis, a sphere about the centre, and one node. */
enum { SPHERE = 3, SPOT, SHAPES };

static double height_of(const trainer *t, int shape, int j) {
    return shape == SPHERE ? t->radii[j] : t->offsets[j][shape];
}

/* 1 as far as midway from `node` to the next one, and 0 beyond. False if there is no next one. */
static bool draw_jump(const trainer *t, int shape, int node, double *jump) {
    jump[node] = 1;
    if (shape == SPOT)
        return true;
    /* The corners are on one sphere and on the same planes, but for their last digits. */
    const double last = height_of(t, shape, node) + 1e-6 * t->radii[node];
    double next = INFINITY;
    for (int i = 0; i < t->count; i++)
        if (height_of(t, shape, t->nodes[i]) > last)
            next = fmin(next, height_of(t, shape, t->nodes[i]));
    for (int j = 0; j < CANDIDATES; j++)
        jump[j] = height_of(t, shape, j) < (last + next) / 2;
    return isfinite(next);
}

/* A new node adds misfit^2 / (1 + its leverage) to the squared residual of a least-squares fit. */
static int find_most_telling(const trainer *t, double *misfit) {
    for (int j = 0; j < CANDIDATES; j++) {
        double leverage = 0;
        for (int b = 0; b < t->size; b++)
            leverage += t->fitted[b][j] * t->fitted[b][j];
        misfit[j] /= sqrt(1 + leverage);
    }
    return find_peak(t, misfit);
}

/* The node that best shows the jump that the span hides best, or -1 if all are visible. */
static int expose_jump(const trainer *t, double *faintest) {
    int wanted = -1;
    *faintest = VISIBLE;
    for (int i = 0; i < t->count * SHAPES; i++) {
        double jump[ROW] = {0};
        if (!draw_jump(t, i % SHAPES, t->nodes[i / SHAPES], jump))
            continue;
        const double residual = remove_fit(t, t->size, jump);
        if (residual < *faintest) {
            *faintest = residual;
            wanted = find_most_telling(t, jump);
        }
    }
    return wanted;
}

/* Returns the residual of the faintest jump, or 0 if no fit is stable. A few nodes lie at even
 * steps between the centre and the corners, however small the basis, for features that touch
 * neither. */
static double choose_nodes(trainer *t) {
    enum { STEPS = 4 };
    const int first = t->given->cell->ray_count + 1;
    for (t->count = 0; t->count < first; t->count++)
        t->nodes[t->count] = t->count;
    for (int step = 1; step < STEPS; step++) {
        double nearness[CANDIDATES];
        for (int j = 0; j < CANDIDATES; j++)
            nearness[j] = 1 - fabs(t->radii[j] / t->radii[0] - (double)step / STEPS);
        const int nearest = find_peak(t, nearness);
        t->nodes[t->count++] = nearest;
    }
    const int enough = (int)htlr_min(t->count + 2 * t->size, HTLR_MAX_REDUCED_NODES);
    for (;;) {
        double faintest = 0;
        int wanted = orthonormalise(t);
        if (wanted < 0)
            wanted = expose_jump(t, &faintest);
        if (wanted < 0 || t->count >= (faintest > 0 ? enough : HTLR_MAX_REDUCED_NODES))
            return faintest;
        t->nodes[t->count++] = wanted;
    }
}

/* Everything is linear in the values, so each node's share comes from the fit of a 1 there. */
static htlr_status write_rule(trainer *t, htlr_reduced_rule *rule) {
    orthonormalise(t); /* again, now that the rows have their integrals */
    for (int i = 0; i < t->count; i++) {
        const int node = t->nodes[i];
        double row[ROW] = {0};
        row[node] = t->scales[node];
        remove_fit(t, t->size, row);
        memcpy(rule->offsets[i], t->offsets[node], sizeof rule->offsets[i]);
        rule->weights[i] = -row[INTEGRAL];
        for (int j = 0; j < t->count; j++)
            rule->check[i][j] = row[t->nodes[j]] / (ALARM * t->unit);
        for (int b = 0; b < t->size; b++)
            rule->check[i][t->count + b] = row[COEFFICIENTS + b] / MAX_COEFFICIENT;
    }
    rule->count = t->count;
    rule->leniency = t->given->relative / t->given->allowance;
    return htlr_compress_columns(t->count, t->count + t->size, 2 * HTLR_MAX_REDUCED_NODES,
                                 rule->check[0]);
}

/* The norm of the weights, by which a residual becomes an error of the integral. */
static double find_gain(const trainer *t, const htlr_reduced_rule *rule) {
    double gain = 0;
    for (int i = 0; i < t->count; i++)
        gain = hypot(gain, rule->weights[i] / t->scales[t->nodes[i]]);
    return gain / t->given->allowance;
}

/* In allowances, on the smooth cell that the basis spans worst. The values tell nothing of what
 * lies inside the innermost node, and a strong singularity has much there. */
static htlr_status find_error(trainer *t, const htlr_reduced_rule *rule, double *error) {
    const htlr_training *given = t->given;
    htlr_integral exact, reduced;
    bool accepted = false;
    int worst = 0;
    double left = 0;
    *error = 0;
    HTLR_TRY(find_worst_smooth(t, &worst, &left));
    if (t->energies[worst] == 0)
        return HTLR_OK;
    const double *centre = given->centres + 3 * (worst / t->reals);
    HTLR_TRY(htlr_reduced_rule_apply(given->kernel, rule, 1, centre, &reduced, &accepted));
    HTLR_TRY(given->integrate(given->context, centre, &exact));
    const double allowed =
        fmax(given->allowance, given->relative * hypot(exact.value[0], exact.value[1]));
    *error = accepted ? htlr_integral_distance(&reduced, &exact) / allowed : 0;
    return HTLR_OK;
}

/* Where a rule falls short in one of three ways, the basis grows on under a smaller unit. */
static htlr_status train(trainer *t, htlr_reduced_rule *rule) {
    place_candidates(t);
    HTLR_TRY(sample_cells(t));
    t->unit = 1;
    for (int round = 0; round < MAX_ROUNDS; round++) {
        const int known = t->size;
        double refused = 0, error = 0;
        HTLR_TRY(choose_basis(t, &refused));
        const double faintest = choose_nodes(t);
        if (faintest == 0 || t->count >= (1 - refused) * (double)t->given->full_cost)
            break;
        HTLR_TRY(integrate_basis(t, known));
        HTLR_TRY(write_rule(t, rule));
        HTLR_TRY(find_error(t, rule, &error));
        const double excess = fmax(
            t->unit * fmax(VISIBLE / faintest, find_gain(t, rule) / MAX_GAIN), error / MAX_ERROR);
        if (excess <= 1)
            return HTLR_OK;
        t->unit *= 0.7 / excess;
    }
    rule->count = 0;
    return HTLR_OK;
}

htlr_status htlr_reduced_rule_train(const htlr_training *training, htlr_reduced_rule *rule) {
    const int reals = htlr_kernel_reals(training->kernel);
    htlr_arena arena = {0};
    trainer *t = HTLR_TAKE(&arena, 1, trainer);
    rule->count = 0;
    if (t) {
        t->given = training;
        t->reals = reals;
        t->residuals = htlr_arena_take(&arena, training->count * reals, sizeof *t->residuals);
        t->energies = HTLR_TAKE(&arena, training->count * reals, double);
    }
    const htlr_status status = t && arena.status == HTLR_OK ? train(t, rule) : arena.status;
    htlr_arena_release(&arena);
    return status;
}

/* ---- Use ---- */

/* sums[i] = the sum over the nodes from `first` on of factors[node * stride] values[node][i]. */
static void combine(const htlr_reduced_rule *rule, int first, const double *factors, int stride,
                    int width, const double *values, double *restrict sums) {
    memset(sums, 0, (size_t)width * sizeof *sums);
    for (int node = first; node < rule->count; node++)
        for (int i = 0; i < width; i++)
            sums[i] += factors[node * stride] * values[node * width + i];
}

static htlr_status apply_to_batch(const htlr_kernel *kernel, const htlr_reduced_rule *rule,
                                  int count, const double *centres, htlr_integral *integrals,
                                  bool *accepted) {
    const int reals = htlr_kernel_reals(kernel), width = count * reals;
    double values[2 * BATCH], sums[BATCH], squares[BATCH] = {0};
    HTLR_TRY(evaluate(kernel, rule->count, rule->offsets[0], count, centres, values));
    for (int j = 0; j < rule->count; j++) {
        combine(rule, j, rule->check[0] + j, 2 * HTLR_MAX_REDUCED_NODES, width, values, sums);
        for (int i = 0; i < width; i++)
            squares[i] += sums[i] * sums[i];
    }
    combine(rule, 0, rule->weights, 1, width, values, sums);
    for (int cell = 0; cell < count; cell++) {
        double size = 0, square = 0;
        integrals[cell] = (htlr_integral){0};
        for (int part = 0, i = cell * reals; part < reals; part++, i++) {
            integrals[cell].value[part] = sums[i];
            size += rule->leniency * fabs(sums[i]) / reals;
            square += squares[i] / reals;
        }
        accepted[cell] = sqrt(square) / fmax(1, size) <= 1;
    }
    return HTLR_OK;
}

htlr_status htlr_reduced_rule_apply(const htlr_kernel *kernel, const htlr_reduced_rule *rule,
                                    int count, const double *centres, htlr_integral *integrals,
                                    bool *accepted) {
    const int most = BATCH / rule->count;
    for (int first = 0; first < count; first += most)
        HTLR_TRY(apply_to_batch(kernel, rule, (int)htlr_min(most, count - first),
                                centres + 3 * first, integrals + first, accepted + first));
    return HTLR_OK;
}
