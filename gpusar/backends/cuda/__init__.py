"""The CUDA backend: our kernels and cuFFT, through CuPy. `sources`, `layout` and `traffic` need no CuPy."""
