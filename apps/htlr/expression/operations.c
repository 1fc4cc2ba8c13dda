#include "operations.h"

#include <math.h>
#include <string.h>

static double complex plus(double complex a, double complex b) {
    return a + b;
}

static double complex minus(double complex a, double complex b) {
    return a - b;
}

static double complex negative(double complex z) {
    return -z;
}

static double complex times(double complex a, double complex b) {
    return a * b;
}

static double complex over(double complex a, double complex b) {
    return cimag(b) == 0 ? a / creal(b) : a / b;
}

/* cpow goes through the logarithm, and would give i^2 an imaginary part. */
static double complex power(double complex base, double complex exponent) {
    enum { MOST_FACTORS = 1024 };
    const double size = fabs(creal(exponent));
    if (cimag(exponent) != 0 || size != floor(size) || size > MOST_FACTORS)
        return cpow(base, exponent);
    double complex result = 1;
    for (int left = (int)size; left > 0; left /= 2) {
        if (left % 2)
            result *= base;
        base *= base;
    }
    return creal(exponent) < 0 ? over(1, result) : result;
}

static double complex equal(double complex a, double complex b) {
    return a == b;
}

static double complex unequal(double complex a, double complex b) {
    return a != b;
}

static double complex modulus(double complex z) {
    return cabs(z);
}

static double complex angle(double complex z) {
    return carg(z);
}

static double complex real_part(double complex z) {
    return creal(z);
}

static double complex imaginary_part(double complex z) {
    return cimag(z);
}

static double complex binary_log(double complex z) {
    return clog(z) / M_LN2;
}

static double complex decimal_log(double complex z) {
    return clog(z) / M_LN10;
}

/* This and the next keep their digits near 0. */
static double complex exp_minus_one(double complex z) {
    const double x = creal(z), y = cimag(z), half = sin(y / 2);
    return __builtin_complex(expm1(x) * cos(y) - 2 * half * half, exp(x) * sin(y));
}

static double complex log_of_one_plus(double complex z) {
    const double x = creal(z), y = cimag(z);
    return cabs(z) < 0.5 ? __builtin_complex(log1p(x * (2 + x) + y * y) / 2, atan2(y, 1 + x))
                         : clog(1 + z);
}

static const operation operations[] = {
    {"+", .of_two = plus},
    {"-", .of_two = minus},
    {"-", .of_one = negative},
    {"*", .of_two = times},
    {"/", .of_two = over},
    {"^", .of_two = power},
    {"pow", .of_two = power},
    {"==", .of_two = equal, .gives_real = true},
    {"!=", .of_two = unequal, .gives_real = true},
    {"abs", .of_one = modulus, .gives_real = true},
    {"arg", .of_one = angle, .gives_real = true},
    {"real", .of_one = real_part, .gives_real = true},
    {"imag", .of_one = imaginary_part, .gives_real = true},
    {"conj", .of_one = conj},
    {"sqrt", .of_one = csqrt},
    {"exp", .of_one = cexp},
    {"expm1", .of_one = exp_minus_one},
    {"log", .of_one = clog},
    {"ln", .of_one = clog},
    {"log1p", .of_one = log_of_one_plus},
    {"log2", .of_one = binary_log},
    {"log10", .of_one = decimal_log},
    {"sin", .of_one = csin},
    {"cos", .of_one = ccos},
    {"tan", .of_one = ctan},
    {"asin", .of_one = casin},
    {"acos", .of_one = cacos},
    {"atan", .of_one = catan},
    {"sinh", .of_one = csinh},
    {"cosh", .of_one = ccosh},
    {"tanh", .of_one = ctanh},
    {"asinh", .of_one = casinh},
    {"acosh", .of_one = cacosh},
    {"atanh", .of_one = catanh},
};

const operation *find_operation(const char *name, size_t length, int arguments) {
    for (size_t i = 0; i < sizeof operations / sizeof *operations; i++) {
        const operation *op = &operations[i];
        if (strlen(op->name) == length && strncmp(op->name, name, length) == 0 &&
            arguments == (op->of_one ? 1 : 2))
            return op;
    }
    return NULL;
}

/* Adding 0 turns -0 into 0, so the side of a branch cut does not depend on how a zero arose. */
static double complex load(const double *const parts[2], int i) {
    return __builtin_complex(parts[0][i] + 0.0, parts[1][i] + 0.0);
}

void apply_operation(const operation *op, int count, const double *const a[2],
                     const double *const b[2], double *const result[2]) {
    for (int i = 0; i < count; i++) {
        const double complex value =
            op->of_one ? op->of_one(load(a, i)) : op->of_two(load(a, i), load(b, i));
        result[0][i] = creal(value);
        result[1][i] = cimag(value);
    }
}
