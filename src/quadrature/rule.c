#include "quadrature/rule.h"

#include <string.h>

#include "kernel/shape.h"
#include "quadrature/self.h"

typedef struct rule {
    htlr_rule hooks;
    htlr_rule_request request;
    htlr_grid grid;
    htlr_kernel kernel; /* without the rule */
    double own[HTLR_MAX_PLANES];
} rule;

htlr_status htlr_rule_check(const htlr_rule_request *request, const htlr_kernel *kernel,
                            bool on_grid) {
    if (!request->has_self)
        return HTLR_OK;
    HTLR_REQUIRE(on_grid, "self does not go with a mesh, whose product passes through a grid");
    HTLR_REQUIRE(request->self[1] == 0 || htlr_kernel_reals(kernel) == 2,
                 "self is complex, and the kernel is real; put its imaginary part into the "
                 "diagonal coefficient");
    return HTLR_OK;
}

static htlr_status find_diagonal(const htlr_rule *hooks, int count, const double *centres,
                                 double *values) {
    const rule *r = (const rule *)hooks;
    const int planes = htlr_kernel_reals(&r->kernel);
    for (int i = 0; i < count; i++, values += planes) {
        memcpy(values, r->own, planes * sizeof *values);
        if (!htlr_kernel_is(&r->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
            HTLR_TRY(htlr_add_surroundings(&r->kernel, &r->request.grid, &r->grid, centres + 3 * i,
                                           values));
    }
    return HTLR_OK;
}

htlr_status htlr_rule_attach(const htlr_rule_request *request, const htlr_grid *grid,
                             htlr_arena *arena, htlr_kernel *kernel) {
    kernel->rule = NULL;
    if (!request->has_self)
        return HTLR_OK;
    rule *r = HTLR_TAKE(arena, 1, rule);
    if (!r)
        return HTLR_ERROR_MEMORY;
    *r = (rule){{find_diagonal}, *request, *grid, *kernel, {request->self[0], request->self[1]}};
    if (htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        HTLR_TRY(htlr_add_surroundings(kernel, &request->grid, grid, NULL, r->own));
    kernel->rule = &r->hooks;
    return HTLR_OK;
}
