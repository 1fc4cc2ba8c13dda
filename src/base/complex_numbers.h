/* C's complex numbers. glibc offers CMPLX only to GCC. */
#ifndef HTLR_BASE_COMPLEX_NUMBERS_H
#define HTLR_BASE_COMPLEX_NUMBERS_H

#include <complex.h>

#ifndef CMPLX
#define CMPLX(real, imaginary) __builtin_complex((double)(real), (double)(imaginary))
#endif

#endif
