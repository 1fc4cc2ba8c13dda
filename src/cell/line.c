#include "cell/line.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum { PANELS_AT_ONCE = HTLR_LINE_BATCH / HTLR_MAX_PANEL_ORDER };

/* Of a panel's width. With its end nodes this far inside, a jump on an end costs nothing. */
static const double INSET = 0x1p-44;
/* Of |z|: no narrower interval has distinct nodes. */
static const double NARROWEST = 0x1p-48;

typedef struct htlr_line_panel {
    double lower, upper;
    htlr_integral integral; /* its error is what no splitting would remove */
    double tail;            /* the error of the rule */
    double suspect[2];      /* where a jump or a kink would be */
    /* The node between them, and its bend: 0 if the panel looks smooth. */
    double sharpest, sharpness;
} panel;

void htlr_integral_add(htlr_integral *sum, double weight, const htlr_integral *term) {
    sum->value[0] += weight * term->value[0];
    sum->value[1] += weight * term->value[1];
    sum->magnitude += fabs(weight) * term->magnitude;
    sum->error += fabs(weight) * term->error;
}

double htlr_integral_distance(const htlr_integral *a, const htlr_integral *b) {
    return hypot(a->value[0] - b->value[0], a->value[1] - b->value[1]);
}

double htlr_integral_size(const htlr_integral *integral) {
    return fmax(hypot(integral->value[0], integral->value[1]), integral->magnitude / 50);
}

void htlr_panel_rule_fill(int order, htlr_panel_rule *rule) {
    const int n = order - 1, degrees[4] = {n, n - 1, n / 2, n / 2 - 1};
    rule->order = order;
    for (int i = 0; i <= n; i++) {
        const double angle = M_PI * i / n, share = (i == 0 || i == n ? 1.0 : 2.0) / n;
        rule->nodes[i] = (1 - cos(angle)) / 2;
        rule->weights[i] = 0;
        for (int k = 0; k <= n; k += 2)
            rule->weights[i] += (k == 0 || k == n ? 0.5 : 1) * share * cos(k * angle) / (1 - k * k);
        for (int m = 0; m < 4; m++)
            rule->modes[m][i] = share * cos(degrees[m] * angle);
    }
}

/* How far f[1] is from the chord of its neighbours, when it lies this `fraction` along. */
static double bend(const htlr_integral *f, double fraction) {
    double sum = 0;
    for (int part = 0; part < 2; part++)
        sum += fabs(f[1].value[part] - f[0].value[part] -
                    fraction * (f[2].value[part] - f[0].value[part]));
    return sum;
}

static void assess(const htlr_panel_rule *rule, const double *z, const htlr_integral *f, panel *p) {
    const double width = p->upper - p->lower;
    double modes[4][2] = {{0}}, sizes[2] = {0};
    p->integral = (htlr_integral){0};
    for (int i = 0; i < rule->order; i++) {
        htlr_integral_add(&p->integral, width * rule->weights[i], &f[i]);
        for (int m = 0; m < 4; m++)
            for (int part = 0; part < 2; part++)
                modes[m][part] += rule->modes[m][i] * f[i].value[part];
    }
    for (int m = 0; m < 4; m++)
        sizes[m / 2] += fabs(modes[m][0]) + fabs(modes[m][1]);
    p->tail = width * sizes[0];
    p->sharpness = 0;
    if (width <= 8 * NARROWEST * fabs(p->upper)) {
        p->integral.error += p->tail;
        p->tail = 0;
    }
    /* Past a kink, coefficients fall only as the square of their degree. */
    for (int i = 1; i < rule->order - 1 && p->tail > 0 && sizes[0] > 0.05 * sizes[1]; i++) {
        const double sharpness = bend(&f[i - 1], (z[i] - z[i - 1]) / (z[i + 1] - z[i - 1]));
        if (sharpness > p->sharpness) {
            p->sharpness = sharpness;
            p->sharpest = z[i];
            p->suspect[0] = z[i - 1];
            p->suspect[1] = z[i + 1];
        }
    }
}

/* Integrates the panels from `first` on. */
static htlr_status fill_panels(htlr_line *line, int first) {
    const int order = line->rule->order;
    for (; first < line->count; first += PANELS_AT_ONCE) {
        const int count =
            line->count - first < PANELS_AT_ONCE ? line->count - first : PANELS_AT_ONCE;
        panel *panels = line->panels + first;
        double z[HTLR_LINE_BATCH];
        htlr_integral f[HTLR_LINE_BATCH];
        for (int p = 0; p < count; p++) {
            const double lower = panels[p].lower, upper = panels[p].upper;
            const double inset = fmax(INSET * (upper - lower), DBL_EPSILON * fabs(upper));
            for (int i = 1; i < order - 1; i++)
                z[p * order + i] = lower + (upper - lower) * line->rule->nodes[i];
            z[p * order] = lower + inset;
            z[p * order + order - 1] = upper - inset;
        }
        HTLR_TRY(line->integrand(line->context, count * order, z, f));
        for (int p = 0; p < count; p++)
            assess(line->rule, z + p * order, f + p * order, &panels[p]);
    }
    return HTLR_OK;
}

static htlr_status add_panel(htlr_line *line, double lower, double upper) {
    panel *grown = htlr_arena_grow(line->arena, line->panels, line->count + 1, sizeof(panel));
    if (!grown)
        return HTLR_ERROR_MEMORY;
    line->panels = grown;
    grown[line->count++] = (panel){.lower = lower, .upper = upper};
    return HTLR_OK;
}

/* Where to split a panel: at one point, or at two that enclose a flaw. The search keeps that half
 * of the suspect interval which bends most. At each step the bend of a jump stays, that of a kink
 * halves, and that of a smooth function falls to a quarter. */
static htlr_status find_cuts(const htlr_line *line, const panel *p, double negligible,
                             double cuts[2]) {
    const double width = p->upper - p->lower;
    double z[5], least = 0;
    htlr_integral f[5];
    cuts[0] = cuts[1] = p->lower + width / 2;
    if (p->sharpness == 0)
        return HTLR_OK;
    for (int i = 0; i < 5; i++)
        z[i] = p->suspect[0] + (p->suspect[1] - p->suspect[0]) * i / 4;
    HTLR_TRY(line->integrand(line->context, 5, z, f));
    for (int step = 0;; step++) {
        const double bends[3] = {bend(f, 0.5), bend(f + 1, 0.5), bend(f + 2, 0.5)};
        const int side = bends[2] > bends[0] ? 2 : 0, best = bends[side] > bends[1] ? side : 1;
        const double lower = z[best], middle = z[best + 1], upper = z[best + 2];
        least = step ? least / 2 : bends[best] / 4;
        /* A spike that only the node saw stays in sight as the end of two panels. */
        if (bends[best] < ldexp(p->sharpness, -2 * step - 6)) {
            cuts[0] = cuts[1] = p->sharpest;
            return HTLR_OK;
        }
        if (bends[best] <= least)
            return HTLR_OK;
        /* A flaw on an end is approached by panels that shrink towards it. */
        if (upper - p->lower < width / 512 || p->upper - lower < width / 512) {
            cuts[0] = cuts[1] = lower < cuts[0] ? p->lower + width / 8 : p->upper - width / 8;
            return HTLR_OK;
        }
        if (upper - lower <= NARROWEST * fabs(upper) ||
            (step > 2 && bends[best] * (upper - lower) <= negligible)) {
            cuts[0] = lower;
            cuts[1] = upper;
            return HTLR_OK;
        }
        const double quarters[2] = {(lower + middle) / 2, (middle + upper) / 2};
        htlr_integral fresh[2];
        HTLR_TRY(line->integrand(line->context, 2, quarters, fresh));
        const htlr_integral kept[5] = {f[best], fresh[0], f[best + 1], fresh[1], f[best + 2]};
        memcpy(f, kept, sizeof f);
        memcpy(z, (double[]){lower, quarters[0], middle, quarters[1], upper}, sizeof z);
    }
}

static htlr_status split(htlr_line *line, int worst, double negligible) {
    htlr_flaws *flaws = &line->flaws;
    const panel whole = line->panels[worst];
    double cuts[2];
    HTLR_TRY(find_cuts(line, &whole, negligible, cuts));
    line->panels[worst] = line->panels[--line->count];
    const int first = line->count;
    const double ends[4] = {whole.lower, cuts[0], cuts[1], whole.upper};
    for (int i = 0; i < 3; i++)
        if (ends[i] < ends[i + 1])
            HTLR_TRY(add_panel(line, ends[i], ends[i + 1]));
    if (cuts[0] < cuts[1] && flaws->count < HTLR_MAX_FLAWS) {
        int place = flaws->count++;
        for (; place > 0 && flaws->at[place - 1] > cuts[0]; place--) {
            flaws->at[place] = flaws->at[place - 1];
            flaws->widths[place] = flaws->widths[place - 1];
        }
        flaws->at[place] = cuts[0];
        flaws->widths[place] = cuts[1] - cuts[0];
    }
    return fill_panels(line, first);
}

/* The middles of the widest gaps, in ascending order. */
static void find_islands(const htlr_flaws *flaws, htlr_islands *islands) {
    const double *at = flaws->at;
    islands->count = 0;
    for (int i = 1; i < flaws->count && islands->count < HTLR_MAX_ISLANDS; i++) {
        int wider = 0;
        for (int j = 1; j < flaws->count; j++)
            wider += at[j] - at[j - 1] > at[i] - at[i - 1];
        if (wider < HTLR_MAX_ISLANDS)
            islands->at[islands->count++] = (at[i - 1] + at[i]) / 2;
    }
}

static htlr_status begin(htlr_line *line, int count, const double *breaks,
                         const htlr_islands *islands) {
    line->count = 0;
    for (int i = 1, next = 0; i < count; i++) {
        double lower = breaks[i - 1];
        for (; islands && next < islands->count && islands->at[next] < breaks[i]; next++)
            if (islands->at[next] > lower) {
                HTLR_TRY(add_panel(line, lower, islands->at[next]));
                lower = islands->at[next];
            }
        HTLR_TRY(add_panel(line, lower, breaks[i]));
    }
    return fill_panels(line, 0);
}

htlr_status htlr_integrate_line(htlr_line *line, int count, const double *breaks,
                                htlr_islands *islands, htlr_integral *integral) {
    line->flaws.count = 0;
    HTLR_TRY(begin(line, count, breaks, islands));
    for (int splits = 0;; splits++) {
        int worst = 0;
        double tail = 0;
        *integral = (htlr_integral){0};
        for (int p = 0; p < line->count; p++) {
            htlr_integral_add(integral, 1, &line->panels[p].integral);
            tail += line->panels[p].tail;
            worst = line->panels[p].tail > line->panels[worst].tail ? p : worst;
        }
        const double allowed =
            fmax(fmax(line->absolute, line->relative * integral->magnitude), 2 * integral->error);
        if (tail <= allowed || splits == line->max_splits || (line->budget && *line->budget <= 0)) {
            integral->error += tail;
            break;
        }
        HTLR_TRY(split(line, worst, allowed / 32));
    }
    if (islands)
        find_islands(&line->flaws, islands);
    return HTLR_OK;
}
