#include "compare_rows.h"

#include "compare_points.h"
#include "general_kernels.h"
#include "invariant_kernels.h"

/* A row is a kernel, the cells along a side, the dimension, the tolerance and the SIMD. */
/* clang-format off */
static const setting targets[] = {
    {&laplace_kernel, 128, 3, 1e-6, NULL},
    {&laplace_kernel, 128, 3, 3e-4, NULL},
    {&laplace_kernel, 128, 3, 1e-10, NULL},
    {&laplace_kernel, 128, 3, 1e-6, "avx2"},
    {&laplace_kernel, 32, 3, 1e-6, NULL},
    {&yukawa_kernel, 128, 3, 1e-6, NULL},
    {&matern_1_2_kernel, 128, 3, 1e-6, NULL},
    {&matern_3_2_kernel, 128, 3, 1e-6, NULL},
    {&dipole_kernel, 128, 3, 1e-6, NULL},
    {&laplace_kernel, 2048, 2, 1e-7, NULL},
    {&laplace_kernel, 2048, 2, 1e-4, NULL},
    {&gaussian_kernel, 2048, 2, 1e-10, NULL},
    {&gaussian_kernel, 128, 3, 1e-5, NULL},
    {0}};

static const setting others[] = {
    {&laplace_kernel, 2048, 2, 1e-7, "avx2"},
    {&laplace_kernel, 128, 3, 3e-4, "avx2"},
    {&laplace_kernel, 2048, 2, 1e-12, NULL},
    {&laplace_kernel, 256, 2, 1e-7, NULL},
    {&laplace_kernel, 128, 3, 1e-6, NULL},
    {&laplace_kernel, 32, 3, 3e-4, NULL},
    {0}};

static const setting waves[] = {
    {&helmholtz_4pi_kernel, 64, 3, 1e-6, NULL},
    {&helmholtz_25_kernel, 128, 3, 1e-6, NULL},
    {&helmholtz_100_kernel, 1024, 2, 1e-6, NULL},
    {0}};

static const setting fields[] = {
    {&gradient_kernel, 128, 3, 1e-5, NULL},
    {&hessian_kernel, 128, 3, 1e-5, NULL},
    {0}};

static const setting sizes[] = {
    {&laplace_kernel, 64, 3, 1e-6, NULL},
    {&laplace_kernel, 128, 3, 1e-6, NULL},
    {&laplace_kernel, 256, 3, 1e-6, NULL},
    {&laplace_kernel, 512, 3, 1e-6, NULL},
    {0}};

static const setting general[] = {
    {&decay_kernel, 512, 2, 1e-6, NULL},
    {&decay_kernel, 128, 3, 1e-6, NULL},
    {0}};

static const setting varying[] = {
    {&scaled_kernel, 64, 3, 1e-5, NULL},
    {&bump_kernel, 64, 3, 1e-5, NULL},
    {&screened_kernel, 64, 3, 1e-5, NULL},
    {&power_kernel, 64, 3, 1e-5, NULL},
    {&paciorek_kernel, 64, 3, 1e-5, NULL},
    {&wavy_kernel, 64, 3, 1e-5, NULL},
    {&transfer_kernel, 64, 3, 1e-5, NULL},
    {&half_space_kernel, 64, 3, 1e-5, NULL},
    {&jump_kernel, 20, 3, 1e-5, NULL},
    {&scaled_kernel, 512, 2, 1e-6, NULL},
    {&bump_kernel, 512, 2, 1e-6, NULL},
    {&screened_kernel, 512, 2, 1e-6, NULL},
    {&power_kernel, 512, 2, 1e-6, NULL},
    {&paciorek_kernel, 512, 2, 1e-6, NULL},
    {&wavy_kernel, 512, 2, 1e-6, NULL},
    {&rotating_kernel, 512, 2, 1e-6, NULL},
    {&transfer_kernel, 512, 2, 1e-6, NULL},
    {&half_space_kernel, 512, 2, 1e-6, NULL},
    {&jump_kernel, 64, 2, 1e-6, NULL},
    {&jump_kernel, 128, 2, 1e-6, NULL},
    {0}};

static const setting scaling[] = {
    {&laplace_kernel, 2048, 2, 1e-7, NULL},
    {&laplace_kernel, 128, 3, 3e-4, NULL},
    {&laplace_kernel, 128, 3, 1e-6, NULL},
    {0}};

static const setting points[] = {
    {&uniform_points, 100, 3, 1e-6, NULL},
    {&plummer_points, 100, 3, 1e-6, NULL},
    {&uniform_points, 1000, 2, 1e-6, NULL},
    {&uniform_points, 216, 3, 1e-6, NULL},
    {&uniform_points, 3163, 2, 1e-6, NULL},
    {0}};

static const setting periodic[] = {
    {&laplace_kernel, 128, 3, 1e-6, NULL},
    {&laplace_kernel, 100, 3, 1e-6, NULL},
    {&laplace_kernel, 127, 3, 1e-6, NULL},
    {&yukawa_kernel, 128, 3, 1e-6, NULL},
    {&hessian_kernel, 96, 3, 1e-5, NULL},
    {&laplace_kernel, 2048, 2, 1e-7, NULL},
    {&laplace_kernel, 2047, 2, 1e-7, NULL},
    {&uniform_points, 22, 3, 1e-6, NULL},
    {&uniform_points, 60, 3, 1e-6, NULL},
    {&uniform_points, 100, 3, 1e-6, NULL},
    {&uniform_points, 1000, 2, 1e-6, NULL},
    {0}};

const part parts[] = {
    {"targets", &fftw_table, targets, true},
    {"others", &fftw_table, others, true},
    {"general", &general_table, general, true},
    {"scaling", &scaling_table, scaling, true},
    {"waves", &fftw_table, waves, false},
    {"fields", &fftw_table, fields, false},
    {"periodic", &periodic_table, periodic, false},
    {"points", &point_table, points, false},
    {"sizes", &size_table, sizes, false},
    {"varying", &varying_table, varying, false},
    {0}};
/* clang-format on */
