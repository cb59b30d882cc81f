// Just enough of CUDA C++ for g++ to compile the kernels as they are. Anything else fails to compile.
#pragma once
#include <type_traits>

struct alignas(8) float2 { float x, y; };
struct uint3 { unsigned x, y, z; };
struct Builtins { uint3 thread, block, block_size, grid_size; };
extern Builtins builtins;
void __syncthreads();
#define __sincosf fast_sincosf  // The C library has a function of that name.
void __sincosf(float angle, float* sine, float* cosine);

#ifndef RUNTIME
#define threadIdx builtins.thread
#define blockIdx builtins.block
#define blockDim builtins.block_size
#define gridDim builtins.grid_size
#define __host__
#define __device__
#define __forceinline__ inline __attribute__((always_inline))
#define __global__ __attribute__((noinline, flatten))
#define __launch_bounds__(threads, blocks)
#define __shared__ static __attribute__((section("static_shared")))

inline float2 make_float2(float x, float y) { return {x, y}; }
inline long long min(long long a, long long b) { return a < b ? a : b; }
inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a < b ? b : a; }
#define fma __builtin_fma
#define fmaf __builtin_fmaf
#define rint __builtin_rint
#define fmin __builtin_fmin
#define fmax __builtin_fmax
#define fabs __builtin_fabs
#define sqrt __builtin_sqrt
#define rintf __builtin_rintf
#define fminf __builtin_fminf
#define fmaxf __builtin_fmaxf
#define fabsf __builtin_fabsf
#define floor __builtin_floor
inline float rsqrtf(float x) { return 1.0f / __builtin_sqrtf(x); }
inline float __saturatef(float x) { return x > 0.0f ? (x < 1.0f ? x : 1.0f) : 0.0f; }
inline float __fmaf_rd(float a, float b, float c) {
    const double exact = double(a) * b + c;
    return float(exact) > exact ? __builtin_nextafterf(float(exact), -__builtin_inff()) : float(exact);
}
inline float __fdividef(float a, float b) { return a * (1.0f / b); }
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }
inline int atomicAdd(int* address, int value) { return (*address += value) - value; }  // One thread runs at a time.
inline void sincospif(float x, float* sine, float* cosine) {
#ifdef QUICK
    __builtin_sincosf(3.14159265f * x, sine, cosine);
#else
    *sine = __builtin_sin(3.14159265358979323846 * x);
    *cosine = __builtin_cos(3.14159265358979323846 * x);
#endif
}

// A kernel's signature, as the compiler sees it and in NumPy's letters: "*F" is a pointer to complex64.
template <typename T> constexpr char letter =
    std::is_same_v<T, float2> ? 'F' : std::is_same_v<T, float> ? 'f' : std::is_same_v<T, double> ? 'd' :
    std::is_same_v<T, long long> ? 'q' : std::is_same_v<T, int> ? 'i' : std::is_same_v<T, short> ? 'h' :
    std::is_same_v<T, unsigned short> ? 'H' :
    std::is_same_v<T, signed char> ? 'b' : std::is_same_v<T, unsigned char> ? 'B' : '?';

#define UNCHECKED __attribute__((no_sanitize_thread))

template <typename... Parameter> UNCHECKED void describe(void (*)(Parameter...), char* text) {
    ((*text++ = std::is_pointer_v<Parameter> ? '*' : '=',
      *text++ = letter<std::remove_cv_t<std::remove_pointer_t<Parameter>>>, *text++ = ' '), ...);
}

template <typename T> UNCHECKED T take(void**& values) { return *static_cast<T*>(*values++); }

template <typename... Parameter> struct Call {  // braces take the arguments from left to right
    UNCHECKED Call(void (*kernel)(Parameter...), Parameter... arguments) { kernel(arguments...); }
};

template <typename... Parameter> UNCHECKED void call(void (*kernel)(Parameter...), void** values) {
    Call<Parameter...>{kernel, take<Parameter>(values)...};
}

#define EXPORT(kernel, bound)                                                 \
    extern "C" int kernel##_describe(char* text) { return describe(kernel, text), bound; } \
    extern "C" UNCHECKED void kernel##_call(void** values) { call(kernel, values); }
#endif
