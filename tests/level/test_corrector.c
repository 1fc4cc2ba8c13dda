/* A local correction with a whole stencil and a centre for each cell, against the plain sum. */
#include <complex.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "level/corrector.h"
#include "support/harness.h"

static const htlr_region grid = {.upper = {3, 7, 6}};
static const htlr_block_shape complex_scalar = {1, 1, 2, false};
enum { INPUT, CENTRE, TAP };

static double complex number(uint64_t stream, int64_t i) {
    return htlr_random_uniform(stream, 2 * i) + I * htlr_random_uniform(stream, 2 * i + 1);
}

static htlr_correction whole_stencil(void) {
    const htlr_region offsets = {{-1, -1, -1}, {2, 2, 2}};
    htlr_correction correction = {.count = (int)htlr_region_size(&offsets), .varies = true};
    for (int i = 0; i < correction.count; i++)
        correction.taps[i] = (htlr_tap){htlr_region_index(&offsets, i),
                                        {creal(number(TAP, i)), cimag(number(TAP, i))}};
    return correction;
}

static double complex expected_at(const htlr_correction *correction, htlr_index cell,
                                  bool transposed) {
    const int64_t place = htlr_region_place(&grid, cell);
    double complex sum = number(CENTRE, place) * number(INPUT, place);
    for (int i = 0; i < correction->count; i++) {
        const htlr_index offset = correction->taps[i].offset;
        const htlr_index source = htlr_moved(cell, transposed ? htlr_negated(offset) : offset);
        if (htlr_region_holds(&grid, source))
            sum += number(TAP, i) * number(INPUT, htlr_region_place(&grid, source));
    }
    return sum;
}

static htlr_graph *connect_halo(htlr_relay *halo, htlr_arena *arena) {
    htlr_graph *graph = NULL;
    int *peers = HTLR_TAKE(arena, halo->count, int);
    for (int i = 0; i < halo->count; i++)
        peers[i] = halo->legs[i].peer;
    assert_ok(htlr_graph_create(MPI_COMM_WORLD, halo->count, peers, &graph));
    assert_ok(htlr_relay_connect(halo, MPI_COMM_WORLD, graph, halo->count, peers, 2));
    return graph;
}

static void adds_the_stencil_and_its_transpose(void **state) {
    (void)state;
    const htlr_placement placement = {.threads = 1};
    const htlr_partition partition = {.ranks = world_size(), {3, 7, 6}, {2, 4, 4}};
    const htlr_seat seat = {&placement, NULL, &partition, world_rank(),
                            htlr_partition_subdomain(&partition, world_rank())};
    const htlr_correction correction = whole_stencil();
    const int64_t size = htlr_region_size(&seat.subdomain);
    htlr_arena arena = {0};
    htlr_corrector corrector;
    assert_ok(htlr_corrector_lay_out(&seat, complex_scalar, &correction, &arena, &corrector));
    htlr_graph *graph = connect_halo(&corrector.halo, &arena);
    htlr_corrector_bind(&corrector, 2,
                        HTLR_TAKE(&arena, htlr_corrector_bind(&corrector, 2, NULL), double));
    corrector.centres = HTLR_TAKE(&arena, 2 * size, double);
    const htlr_array x =
        htlr_array_of_lines(&seat.subdomain, 1, HTLR_TAKE(&arena, 2 * size, double));
    for (int64_t i = 0; i < size; i++) {
        const int64_t place = htlr_region_place(&grid, htlr_region_index(&seat.subdomain, i));
        x.data[i] = creal(number(INPUT, place));
        x.data[size + i] = cimag(number(INPUT, place));
        corrector.centres[2 * i] = creal(number(CENTRE, place));
        corrector.centres[2 * i + 1] = cimag(number(CENTRE, place));
    }
    for (int transposed = 0; transposed < 2; transposed++) {
        const htlr_pass pass = {.placement = &placement,
                                .shape = complex_scalar,
                                .channels = 2,
                                .transposed = transposed};
        const htlr_array y =
            htlr_array_of_lines(&seat.subdomain, 1, HTLR_TAKE(&arena, 2 * size, double));
        assert_ok(htlr_corrector_begin(&pass, &corrector, &x));
        assert_ok(htlr_corrector_finish(&pass, &corrector, -2, &y));
        for (int64_t i = 0; i < size; i++) {
            const htlr_index cell = htlr_region_index(&seat.subdomain, i);
            assert_at_most(cabs(y.data[i] + I * y.data[size + i] +
                                2 * expected_at(&correction, cell, transposed)),
                           1e-13);
        }
    }
    htlr_exchange_destroy(corrector.halo.exchange);
    htlr_graph_destroy(graph);
    htlr_arena_release(&arena);
}

static void a_real_centre_is_a_shift_and_takes_no_room(void **state) {
    (void)state;
    const htlr_seat seat = {.subdomain = grid};
    const htlr_correction correction = {.count = 1, .taps = {{.entry = {0.25, 0}}}};
    htlr_corrector corrector;
    assert_ok(htlr_corrector_lay_out(&seat, complex_scalar, &correction, NULL, &corrector));
    assert_true(corrector.shift == 0.25);
    assert_int_equal(htlr_corrector_bind(&corrector, 2, NULL), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(adds_the_stencil_and_its_transpose),
        cmocka_unit_test(a_real_centre_is_a_shift_and_takes_no_room)};
    return RUN_ON_ALL_RANKS(tests);
}
