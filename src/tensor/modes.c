#include "tensor/modes.h"

htlr_status htlr_tensor_reserve(htlr_tensor *tensor, int64_t count) {
    if (count < tensor->room)
        return HTLR_OK;
    double **arrays[] = {&tensor->values, &tensor->spare};
    for (int i = 0; i < 2; i++) {
        double *grown =
            htlr_arena_grow(&tensor->arena, *arrays[i], count + 1 + HTLR_SLACK, sizeof(double));
        if (!grown)
            return HTLR_ERROR_MEMORY;
        *arrays[i] = grown;
    }
    tensor->room = count + 1;
    return HTLR_OK;
}

void htlr_tensor_release(htlr_tensor *tensor) {
    htlr_arena_release(&tensor->arena);
    *tensor = (htlr_tensor){.simd = tensor->simd};
}

/* Each product takes the leading axis and puts it last. */
htlr_status htlr_mode_products(htlr_tensor *tensor, int count, const htlr_mode_factor *factors,
                               int64_t trailing) {
    int64_t entries = trailing;
    for (int i = 0; i < count; i++)
        entries *= factors[i].size;
    for (const htlr_mode_factor *factor = factors; factor < factors + count; factor++) {
        const int64_t rest = entries / factor->size;
        entries = rest * factor->outs;
        if (factor->size == 1 && factor->outs == 1 && factor->matrix[0] == 1)
            continue;
        HTLR_TRY(htlr_tensor_reserve(tensor, entries));
        double *result = tensor->spare;
        tensor->simd->contract(tensor->values, factor->size, rest, factor->matrix, factor->outs,
                               result);
        tensor->spare = tensor->values;
        tensor->values = result;
    }
    return HTLR_OK;
}
