// What every kernel shares. The backend puts this text before each .cu file, so NVRTC needs no include path.
//
// Arrays are rows `pitch` elements apart. Neighbouring threads take neighbouring columns, so that every
// access to a scene is coalesced; a block takes every gridDim.y-th row. Indices into a scene are 64-bit.

typedef long long Index;

constexpr int BLOCK = 256;  // threads; the backend launches with the same number

// Four blocks to a multiprocessor leave 64 registers for a thread; aiming at more would spill some.
#define KERNEL extern "C" __global__ __launch_bounds__(BLOCK, 4) void
#define FOR_EACH_ROW(row, rows) for (Index row = blockIdx.y; row < (rows); row += gridDim.y)

__device__ inline Index own_column() { return Index(blockIdx.x) * BLOCK + threadIdx.x; }

__device__ inline float2 multiply(float2 a, float2 b) {
    return make_float2(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// The only float64 arithmetic on the device: a few multiply-adds for each sample.
__device__ inline double polynomial(const double* __restrict__ coefficients, Index terms, double x) {
    double value = coefficients[terms - 1];
    for (Index k = terms - 2; k >= 0; --k) value = fma(value, x, coefficients[k]);
    return value;
}
