/* Modified Bessel functions of the second kind, which the C library lacks. */
#ifndef HTLR_KERNEL_BESSEL_H
#define HTLR_KERNEL_BESSEL_H

/* 2 (z / 2)^nu K_nu(z), for nu >= 0 and z > 0. It tends to Gamma(nu) at z = 0. */
double htlr_bessel_k_scaled(double nu, double z);

/* K_0(z), for z > 0, many times faster than the above. */
double htlr_bessel_k0(double z);

#endif
