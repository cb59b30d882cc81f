"""The CPU backend: FFTW and Numba kernels over cache-sized pieces, on every core."""
