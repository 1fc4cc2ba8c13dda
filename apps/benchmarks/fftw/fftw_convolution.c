#include "fftw_convolution.h"

enum { MAX_SIDE = 1 << 24 };

static bool possible(int dim, const int64_t *shape) {
    double cells = 1;
    if (dim != 2 && dim != 3)
        return false;
    for (int k = 0; k < dim; k++) {
        if (shape[k] < 1 || shape[k] > MAX_SIDE)
            return false;
        cells *= (double)shape[k];
    }
    return cells < 0x1p40;
}

fft_convolution *fft_convolution_create(MPI_Comm comm, int dim, const int64_t *shape, fft_form form,
                                        fft_kernel_fn kernel, const void *context) {
    const fft_precision *precision = form.single ? &fft_precision_single : &fft_precision_double;
    if (form.is_complex && form.symmetry >= FFT_VECTOR)
        return NULL;
    return possible(dim, shape) ? precision->create(comm, dim, shape, form, kernel, context) : NULL;
}

void fft_convolution_destroy(fft_convolution *convolution) {
    if (convolution)
        convolution->precision->destroy(convolution);
}

void fft_convolution_apply(fft_convolution *convolution, const void *x, void *y) {
    convolution->precision->apply(convolution, x, y);
}
