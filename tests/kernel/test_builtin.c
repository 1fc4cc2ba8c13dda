/* The built-in kernels, and their names. */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "kernel/kernel.h"
#include "simd/simd.h"
#include "support/harness.h"

/* From SciPy's k0, kv and hankel1. */
static const struct {
    const char *name;
    int dim;
    double r, real, imaginary;
} KNOWN[] = {
    {"laplace", 1, 0.3, -0.15, 0.0},
    {"laplace", 2, 0.3, 0.19161822315668398, 0.0},
    {"laplace", 3, 0.3, 0.26525823848649227, 0.0},
    {"gaussian", 2, 0.7, 0.8847059049434836, 0.0},
    {"gaussian", 3, 0.7, 0.9215791005367102, 0.0},
    {"gaussian:sigma=0.1", 1, 0.25, 0.04393693362340741, 0.0},
    {"yukawa:kappa=3", 1, 0.5, 0.037188360024738305, 0.0},
    {"yukawa:kappa=3", 3, 0.5, 0.035512267940508845, 0.0},
    {"yukawa:kappa=4", 2, 1e-09, 3.0960256685819467, 0.0},
    {"yukawa:kappa=4", 2, 0.1, 0.1773828209794958, 0.0},
    {"yukawa:kappa=4", 2, 0.499, 0.018216048730976882, 0.0},
    {"yukawa:kappa=4", 2, 0.5, 0.01812677283596756, 0.0},
    {"yukawa:kappa=4", 2, 1.5, 0.00019798784648156925, 0.0},
    {"yukawa:kappa=4", 2, 25, 7.411254008146041e-46, 0.0},
    {"helmholtz:k=25", 1, 0.3, -0.01875999953549478, 0.006932706356700517},
    {"helmholtz:k=25", 2, 0.3, -0.029328321537052143, 0.06658491447009458},
    {"helmholtz:k=25", 3, 0.3, 0.09194787380612433, 0.24881222153963786},
    {"helmholtz:k=20+3i", 1, 0.3, 0.00420924890072025, 0.009128015333303785},
    {"helmholtz:k=20+3i", 2, 0.3, 0.030084883420696623, 0.01300799508619965},
    {"helmholtz:k=20+3i", 3, 0.3, 0.10355047842013167, -0.03013383034111117},
    {"yukawa:kappa=2-7j", 1, 0.3, -0.036512323083944184, -0.009358294593240503},
    {"yukawa:kappa=2-7j", 2, 0.3, -0.06546251852508381, 0.030992100141214864},
    {"yukawa:kappa=2-7j", 3, 0.3, -0.07349388436375585, 0.12566326410399156},
    {"helmholtz:k=20+3i", 2, 1e-09, 2.8381050220191657, 0.2263034288612551},
    {"helmholtz:k=20+3i", 2, 0.05, -0.00794484321930181, 0.16303957216439252},
    {"helmholtz:k=20+3i", 2, 0.0988, -0.08988872913661335, 0.050103703514279715},
    {"helmholtz:k=20+3i", 2, 0.099, -0.08995247837845946, 0.049657969426976166},
    {"helmholtz:k=20+3i", 2, 9, 1.907340053211e-15, -2.7720838766960774e-14},
    {"helmholtz:k=20+1e-9i", 2, 0.0999, -0.12754011991911654, 0.05626108928884783},
    {"helmholtz:k=20+1e-9i", 2, 0.1001, -0.12764715248508288, 0.05568436474801383},
    {"helmholtz:k=-2e1 + 3i", 2, 0.3, 0.030084883420696623, -0.01300799508619965},
    {"yukawa:kappa=4i", 2, 0.6, -0.12760368716643594, -0.0006269208243109413},
    {"matern:nu=0.5,length=0.2", 2, 0.3, 0.22313016014842996, 0.0},
    {"matern:nu=1.5,length=0.2", 2, 0.3, 0.26775660686440944, 0.0},
    {"matern:nu=2.5,length=0.2", 2, 0.3, 0.2831632713397994, 0.0},
    {"matern:nu=1,length=0.2", 2, 0.3, 0.25329063728288953, 0.0},
    {"matern:nu=0.2,length=0.2", 2, 1e-07, 0.9975861839139919, 0.0},
    {"matern:nu=3.7,length=0.2", 2, 2, 3.5236655208132124e-09, 0.0},
    {"matern:nu=40,length=0.2", 2, 0.1, 0.8798623094087912, 0.0},
    {"matern:nu=1,length=1e-40", 2, 0.3, 0.0, 0.0},
    {"matern:nu=1,length=1e-60", 2, 0.3, 0.0, 0.0},
};

static void values_are_the_known_ones(void **state) {
    enum { COUNT = 261 }; /* more than a chunk, and no whole number of vectors */
    static const double DIRECTIONS[3][3] = {{-1}, {0.6, -0.8}, {2.0 / 7, 3.0 / 7, -6.0 / 7}};
    (void)state;
    for (size_t c = 0; c < sizeof KNOWN / sizeof *KNOWN; c++) {
        double x[3 * COUNT] = {0}, y[3 * COUNT] = {0}, values[2 * COUNT];
        htlr_kernel kernel;
        assert_ok(htlr_kernel_builtin(KNOWN[c].name, KNOWN[c].dim, &kernel));
        for (int i = 0; i < kernel.dim * COUNT; i++)
            (i % 2 ? x : y)[i] = KNOWN[c].r * DIRECTIONS[kernel.dim - 1][i / COUNT];
        assert_ok(htlr_kernel_evaluate(&kernel, COUNT, x, y, values));
        const int parts = htlr_kernel_reals(&kernel);
        assert_int_equal(parts, KNOWN[c].imaginary != 0 ? 2 : 1);
        for (int i = 0; i < COUNT; i++)
            assert_at_most(hypot(values[i * parts] - KNOWN[c].real,
                                 parts == 2 ? values[2 * i + 1] - KNOWN[c].imaginary : 0),
                           1e-13 * hypot(KNOWN[c].real, KNOWN[c].imaginary));
    }
}

static void roots_are_right_on_every_instruction_set(void **state) {
    enum { COUNT = 4001 };
    const char *const names[] = {"portable", "avx2", "avx512"};
    static double x[3 * COUNT], y[3 * COUNT], values[COUNT];
    (void)state;
    for (int i = 1; i < COUNT; i++)
        x[i] = ldexp(1 + htlr_random_uniform(0, i), i % 1000 - 500);
    x[1] = 1e-160; /* its square is subnormal */
    for (int set = 0; set < 3; set++) {
        htlr_kernel kernel;
        setenv("HTLR_SIMD", names[set], 1);
        if (!htlr_simd())
            continue;
        assert_ok(htlr_kernel_builtin("laplace", 3, &kernel));
        assert_string_equal(kernel.simd->name, names[set]);
        assert_ok(htlr_kernel_sample(&kernel, COUNT, x, y, values));
        assert_false(isfinite(values[0]));
        assert_true(!isfinite(values[1]) || fabs(values[1] * 4 * M_PI * x[1] - 1) < 1e-3);
        for (int i = 2; i < COUNT; i++)
            assert_at_most(fabs(values[i] * 4 * M_PI * x[i] - 1), 4 * DBL_EPSILON);
    }
    unsetenv("HTLR_SIMD");
}

static void those_declared_finite_are_so(void **state) {
    const char *const names[] = {
        "laplace",         "gaussian", "yukawa:kappa=2", "helmholtz:k=2", "matern:nu=1.2,length=1",
        "helmholtz:k=2+1i"};
    const double point[3] = {0.1, 0.2, 0.3};
    (void)state;
    for (int i = 0; i < 18; i++) {
        htlr_kernel kernel;
        double value[2];
        assert_ok(htlr_kernel_builtin(names[i / 3], 1 + i % 3, &kernel));
        assert_int_equal(htlr_kernel_evaluate(&kernel, 1, point, point, value),
                         htlr_kernel_is(&kernel, HTLR_KERNEL_FINITE) ? HTLR_OK : HTLR_ERROR_KERNEL);
    }
}

static void keys_come_in_any_order_among_blanks(void **state) {
    htlr_kernel kernel;
    (void)state;
    assert_ok(htlr_kernel_builtin(" matern : length = 1e-1, nu=+2.5 ", 2, &kernel));
    assert_true(kernel.parameters[0] == 2.5 && kernel.parameters[1] == 0.1);
}

static void bad_names_are_explained(void **state) {
    const char *const cases[][2] = {
        {"coulomb", "laplace, gaussian[:sigma=S], yukawa:kappa=K, helmholtz:k=K, matern"},
        {"", "unknown kernel ''"},
        {"%s%n", "unknown kernel '%s%n'"},
        {"laplace:k=1", "it has no keys"},
        {"matern:nu=1.5,len=1", "unknown key 'len' of the kernel matern; the known keys"},
        {"matern:nu=1.5", "needs its length"},
        {"yukawa", "needs its kappa"},
        {"gaussian:sigma", "not a number"},
        {"gaussian:sigma=1x", "'1x', not a number"},
        {"gaussian:sigma=1,5", "unknown key '5'"},
        {"gaussian:sigma=0", "must be positive"},
        {"gaussian:sigma=nan", "must be positive"},
        {"helmholtz:k=1,k=2", "given twice"},
        {"helmholtz:k=1i,k=2", "given twice"},
        {"helmholtz:k=20-3i", "negative imaginary part helmholtz would grow"},
        {"yukawa:kappa=-1+3i", "negative real part yukawa would grow"},
        {"gaussian:sigma=1+1i", "sigma is 1+1i; in gaussian it must be real"},
        {"matern:nu=2i,length=1", "nu is 2i; in matern it must be real"},
        {"helmholtz:k=-1+0i", "must be positive"},
        {"helmholtz:k=1+1e70i", "its modulus must be"},
        {"helmholtz:k=1+nani", "its modulus must be"},
        {"helmholtz:k=1+2", "not a number"},
        {"helmholtz:k=1+i", "not a number"},
        {"helmholtz:k=1+-2i", "not a number"},
        {"helmholtz:k=2i+1", "not a number"},
    };
    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        htlr_kernel kernel;
        assert_refused(htlr_kernel_builtin(cases[i][0], 2, &kernel), HTLR_ERROR_ARGUMENT,
                       cases[i][1]);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(values_are_the_known_ones),
        cmocka_unit_test(roots_are_right_on_every_instruction_set),
        cmocka_unit_test(those_declared_finite_are_so),
        cmocka_unit_test(keys_come_in_any_order_among_blanks),
        cmocka_unit_test(bad_names_are_explained),
    };
    return RUN_ON_ALL_RANKS(tests);
}
