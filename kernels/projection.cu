// The steps of backprojection and polar format, as backends/projection_steps.py defines them.
//
// Float64 is used once for each tile and pulse, by one thread, which leaves float32 terms in shared memory. The work
// for each pixel and pulse is all float32.
#include "common.cuh"

constexpr int TAPS = 8, LEAD = TAPS / 2 - 1, FRACTION_BITS = 10, FRACTIONS = 1 << FRACTION_BITS;
constexpr int TRANSMIT = 0, RECEIVE = 3, VELOCITY = 6, REFERENCE = 9, BEAM_OFFSET = 10, BEAM = 11, COLUMNS = 14;
constexpr int SAMPLES_PER_METRE = 0, TURNS_PER_METRE = 1, COUPLING = 2, LAG = 3;
constexpr double LEAST_DISTANCE = 1e-9;

struct Leg { double distance, direction[3]; };
struct Path { double range, envelope, rate; };

INLINE Leg leg_to(const double* antenna, const double* point) {
    const double x = point[0] - antenna[0], y = point[1] - antenna[1], z = point[2] - antenna[2];
    const double distance = sqrt(x * x + y * y + z * z) + LEAST_DISTANCE, inverse = 1.0 / distance;
    return {distance, {x * inverse, y * inverse, z * inverse}};
}

INLINE Path path_of(const double* pulse, const double* numbers, const Leg& out, const Leg& back) {
    double rate = 0.0, half = (out.distance + back.distance) * 0.5;
#pragma unroll
    for (int axis = 0; axis < 3; ++axis) rate -= pulse[VELOCITY + axis] * (out.direction[axis] + back.direction[axis]) * 0.5;
    half += numbers[LAG] * (half - pulse[REFERENCE]) * rate;
    return {half, half + numbers[COUPLING] * rate, rate};
}

INLINE Path path_to(const double* pulse, const double* numbers, const double* point) {
    return path_of(pulse, numbers, leg_to(pulse + TRANSMIT, point), leg_to(pulse + RECEIVE, point));
}

INLINE float2 phasor_of(double turns) {
    float2 phasor;
    sincospif(2.0f * float(turns - rint(turns)), &phasor.y, &phasor.x);
    return phasor;
}

INLINE Index ticks_of(double place) { return Index(floor(place * FRACTIONS + 0.5)); }

// A thread makes one sample of one block, for all pulses. It keeps the sums of the TAPS pulses that are under way.
extern "C" __global__ __launch_bounds__(BLOCK, 2) void factorise(
    const float2* __restrict__ source, Index count, Index length, const double* __restrict__ pulses,
    const double* __restrict__ numbers, const Index* __restrict__ parents, const double* __restrict__ centres,
    const Index* __restrict__ firsts, const float* __restrict__ weights, const float* __restrict__ kernel,
    float2* __restrict__ target, Index merged_count, Index width)
{
    __shared__ Index ticks[BLOCK];
    __shared__ float2 phasors[BLOCK];
    const int across = int((width + BLOCK - 1) / BLOCK), block = blockIdx.x / across;
    const int sample = blockIdx.x % across * BLOCK + threadIdx.x;
    source += parents[block] * count * length;
    target += block * merged_count * width + sample;
    float2 sums[TAPS];
#pragma unroll
    for (int tap = 0; tap < TAPS; ++tap) sums[tap] = zero();
    Index merged = 0;
    const auto finish_until = [&](Index stop) {
        for (; merged < stop; ++merged) {
            target[merged * width] = sums[0];
#pragma unroll
            for (int tap = 0; tap < TAPS; ++tap) sums[tap] = tap + 1 < TAPS ? sums[(tap + 1) % TAPS] : zero();
        }
    };

    for (Index batch = 0; batch < count; batch += BLOCK) {
        if (batch + threadIdx.x < count) {
            const double* pulse = pulses + (batch + threadIdx.x) * COLUMNS;
            const Path here = path_to(pulse, numbers, centres + 6 * block), there = path_to(pulse, numbers, centres + 6 * block + 3);
            const Index start = ((length - width) >> 1) - LEAD;
            ticks[threadIdx.x] = ticks_of(double(start) + (here.envelope - there.envelope) * numbers[SAMPLES_PER_METRE]);
            phasors[threadIdx.x] = phasor_of((here.range - there.range) * numbers[TURNS_PER_METRE]);
        }
        __syncthreads();
        for (Index n = batch; n < min(batch + BLOCK, count) && sample < width; ++n) {
            finish_until(min(firsts[n], merged_count));
            const Index tick = ticks[n - batch], first = (tick >> FRACTION_BITS) + sample;
            const float* taps = kernel + (tick & (FRACTIONS - 1)) * TAPS;
            float2 value = zero();
#pragma unroll
            for (int tap = 0; tap < TAPS; ++tap)
                if (first + tap >= 0 && first + tap < length) value = value + source[n * length + first + tap] * taps[tap];
            value = value * phasors[n - batch];
#pragma unroll
            for (int tap = 0; tap < TAPS; ++tap) sums[tap] = sums[tap] + value * weights[n * TAPS + tap];
        }
        __syncthreads();  // The next batch reuses the shared memory.
    }
    if (sample < width) finish_until(merged_count);
}

KERNEL upsample(
    const float2* __restrict__ source, Index length, const float* __restrict__ kernel, Index factor,
    float2* __restrict__ target, Index pitch, Index rows, Index columns)
{
    const int column = int(own_column());
    if (column >= columns) return;
    const float* taps = kernel + column % int(factor) * TAPS;
    source += column / int(factor);
    FOR_EACH_ROW(row, rows) {
        float2 value = zero();
#pragma unroll
        for (int tap = 0; tap < TAPS; ++tap) value = value + source[row * length + tap] * taps[tap];
        target[row * pitch + column] = value;
    }
}

// These terms give one pulse's ranges within a tile. A leg has twice the vector to the tile's centre, and that distance.
struct alignas(16) Expansion {
    float legs[2][4];
    float share, turns, beam_offset, distance;  // The share is of the profile's length. Clamping that to [0, 1] is free.
    float slope[4];  // of the envelope's shift, in shares for each metre
    float beam[4];   // The last is the product with the vector to the tile's centre.
};

template <bool IS_BISTATIC>
INLINE void expand(const double* pulse, const double* numbers, const double* centre, const double* block, float middle, float per_sample, Expansion& terms) {
    const Path there = path_to(pulse, numbers, block);
    const Leg out = leg_to(pulse + TRANSMIT, centre), back = leg_to(pulse + RECEIVE, centre);
    const Path here = path_of(pulse, numbers, out, back);
    const double half = (out.distance + back.distance) * 0.5, inverse = 1.0 / half;
    const double turns = (here.range - there.range) * numbers[TURNS_PER_METRE];
    terms.share = float(((here.envelope - there.envelope) * numbers[SAMPLES_PER_METRE] + middle) * per_sample);
    terms.turns = float(turns - rint(turns));
    double in_beam = 0.0;
#pragma unroll
    for (int axis = 0; axis < 3; ++axis) {
        const double direction = (out.direction[axis] + back.direction[axis]) * 0.5;
        const double rate_slope = -(pulse[VELOCITY + axis] + here.rate * direction) * inverse;
        const double lag_slope = numbers[LAG] * (here.rate * direction + (half - pulse[REFERENCE]) * rate_slope);
        terms.legs[0][axis] = float(2.0 * (IS_BISTATIC ? out.distance * (out.direction[axis] + lag_slope) : half * (direction + lag_slope)));
        if (IS_BISTATIC) terms.legs[1][axis] = float(2.0 * back.distance * (back.direction[axis] + lag_slope));
        terms.slope[axis] = float(numbers[COUPLING] * rate_slope * numbers[SAMPLES_PER_METRE]) * per_sample;
        terms.beam[axis] = float(pulse[BEAM + axis]);
        in_beam += pulse[BEAM + axis] * direction * half;
    }
    terms.legs[0][3] = float(IS_BISTATIC ? out.distance : half);
    if (IS_BISTATIC) terms.legs[1][3] = float(back.distance);
    terms.beam[3] = float(in_beam);
    terms.beam_offset = float(pulse[BEAM_OFFSET]);
    terms.distance = float(half);
}

struct Pixel { float x, y, z, square, taper_start, taper_scale; float2 sum; };
struct Reach { float excess, inverse; };

INLINE float dot(const float* terms, const Pixel& pixel, float start) {
    return fmaf(terms[2], pixel.z, fmaf(terms[1], pixel.y, fmaf(terms[0], pixel.x, start)));
}

// The excess is sqrt(R^2 + s) - R, in a form that does not subtract large numbers. The inverse is of the whole distance.
INLINE Reach reach_of(const float* leg, const Pixel& pixel) {
    const float growth = dot(leg, pixel, pixel.square), square = fmaxf(fmaf(leg[3], leg[3], growth), 1e-30f);
    const float inverse = rsqrtf(square);
    return {__fdividef(growth, fmaf(square, inverse, leg[3])), inverse};
}

// Adding this rounds a float to a whole number, and leaves that number in the low bits.
constexpr float WHOLE = 12582912.0f;
constexpr int WHOLE_BITS = 0x4B400000, PIXELS = 4, WARP = 32;

// A block makes one tile, and each thread makes PIXELS of its pixels.
template <bool IS_COUPLED, bool IS_TAPERED, bool IS_BISTATIC>
INLINE void backproject(
    const float2* __restrict__ profiles, Index count, Index length, const double* __restrict__ pulses,
    const double* __restrict__ numbers, float middle, const double* __restrict__ centres, const double* __restrict__ points,
    int block_rows, int block_columns, int tile_rows, int tile_columns,
    const float* __restrict__ beam, const float* __restrict__ taper, Index entries,
    float2* __restrict__ target, Index pitch, int rows, int columns, Expansion* expansions)
{
    const int across = (columns + tile_columns - 1) / tile_columns;
    const int top = blockIdx.x / across * tile_rows, left = blockIdx.x % across * tile_columns;
    const int height = min(tile_rows, rows - top), width = min(tile_columns, columns - left);
    const int block = top / block_rows * ((columns + block_columns - 1) / block_columns) + left / block_columns;
    const Index plane = Index(rows) * columns, centre_at = Index(top + height / 2) * columns + left + width / 2;
    // A warp takes neighbouring pixels, so that whole warps are idle in a small tile.
    const int first_pixel = threadIdx.x / WARP * WARP * PIXELS + threadIdx.x % WARP;
    const float last = float(length - 2), per_sample = 1.0f / last, last_entry = float(int(entries)) * 0.99999994f;
    const float shares_per_metre = float(numbers[SAMPLES_PER_METRE]) * per_sample, turns_per_metre = float(numbers[TURNS_PER_METRE]);

    Pixel pixels[PIXELS];
#pragma unroll
    for (int k = 0; k < PIXELS; ++k) {
        const int own = min(first_pixel + k * WARP, height * width - 1);
        const Index at = Index(top + own / width) * columns + left + own % width;
        const float x = float(points[at] - points[centre_at]), y = float(points[plane + at] - points[plane + centre_at]);
        const float z = float(points[2 * plane + at] - points[2 * plane + centre_at]);
        const bool has_beam = IS_TAPERED && entries > 1;
        const float centre = has_beam ? beam[at] : 0.0f, scale = has_beam ? 0.5f * beam[plane + at] : 0.0f;
        pixels[k] = {x, y, z, x * x + y * y + z * z, fmaf(-centre, scale, 0.5f), scale, zero()};
    }

    const float2* profile = profiles + block * count * length;
    for (Index batch = 0; batch < count; batch += BLOCK) {
        const int size = int(min(Index(BLOCK), count - batch));
        if (int(threadIdx.x) < size) {
            const double centre[3] = {points[centre_at], points[plane + centre_at], points[2 * plane + centre_at]};
            expand<IS_BISTATIC>(pulses + (batch + threadIdx.x) * COLUMNS, numbers, centre, centres + 3 * block, middle, per_sample, expansions[threadIdx.x]);
        }
        __syncthreads();
#pragma unroll 1
        for (int n = 0; n < size && first_pixel < height * width; ++n, profile += length) {
            const Expansion& terms = expansions[n];
#pragma unroll
            for (int k = 0; k < PIXELS; ++k) {
                Pixel& pixel = pixels[k];
                auto [excess, inverse] = reach_of(terms.legs[0], pixel);
                if (IS_BISTATIC) {
                    excess = 0.5f * (excess + reach_of(terms.legs[1], pixel).excess);
                    inverse = __fdividef(1.0f, terms.distance + excess);
                }

                const float shift = IS_COUPLED ? dot(terms.slope, pixel, terms.share) : terms.share;
                const float share = __saturatef(fmaf(excess, shares_per_metre, shift));
                const float below = __fmaf_rd(share, last, WHOLE), fraction = fmaf(share, last, WHOLE - below);
                const float2* pair = profile + unsigned(__float_as_int(below) - WHOLE_BITS);
                const float2 near = pair[0], far = pair[1];
                float2 value = make_float2(fmaf(far.x - near.x, fraction, near.x), fmaf(far.y - near.y, fraction, near.y));

                if (IS_TAPERED) {
                    const float place = fmaf(dot(terms.beam, pixel, terms.beam[3]), inverse, terms.beam_offset);
                    const float in_taper = __saturatef(fmaf(place, pixel.taper_scale, pixel.taper_start));
                    value = value * taper[unsigned(__float_as_int(__fmaf_rd(in_taper, last_entry, WHOLE)) - WHOLE_BITS)];
                }

                const float turns = fmaf(excess, turns_per_metre, terms.turns);
                float sine, cosine;
                __sincosf(6.283185307f * (turns - ((turns + WHOLE) - WHOLE)), &sine, &cosine);
                pixel.sum.x = fmaf(value.x, cosine, fmaf(-value.y, sine, pixel.sum.x));
                pixel.sum.y = fmaf(value.x, sine, fmaf(value.y, cosine, pixel.sum.y));
            }
        }
        __syncthreads();  // The next batch reuses the shared memory.
    }

#pragma unroll
    for (int k = 0; k < PIXELS; ++k) {
        const int own = first_pixel + k * WARP;
        if (own >= height * width) break;
        float2& pixel = target[(top + own / width) * pitch + left + own % width];
        pixel = pixel + pixels[k].sum;
    }
}

// Two blocks to a multiprocessor leave room in the registers for the pixels and for a pulse's float64 terms.
#define BACKPROJECT(kind, ...)                                                                                       \
    extern "C" __global__ __launch_bounds__(BLOCK, 2) void backproject_##kind(                                       \
        const float2* __restrict__ profiles, Index count, Index length, const double* __restrict__ pulses,           \
        const double* __restrict__ numbers, float middle, const double* __restrict__ centres,                        \
        const double* __restrict__ points, Index block_rows, Index block_columns, Index tile_rows,                   \
        Index tile_columns, const float* __restrict__ beam, const float* __restrict__ taper, Index entries,          \
        float2* __restrict__ target, Index pitch, Index rows, Index columns)                                         \
    {                                                                                                                \
        __shared__ Expansion expansions[BLOCK];                                                                      \
        backproject<__VA_ARGS__>(profiles, count, length, pulses, numbers, middle, centres, points, int(block_rows), \
                                 int(block_columns), int(tile_rows), int(tile_columns), beam, taper, entries,        \
                                 target, pitch, int(rows), int(columns), expansions);                                \
    }

BACKPROJECT(plain, false, false, false)
BACKPROJECT(coupled, true, false, false)
BACKPROJECT(tapered, true, true, false)
BACKPROJECT(bistatic, true, true, true)

KERNEL unwarp(
    const float2* __restrict__ image, Index height, Index width, const double* __restrict__ pulses, Index count,
    const double* __restrict__ numbers, const double* __restrict__ ranges, const double* __restrict__ mixing,
    const double* __restrict__ points, const float* __restrict__ kernel,
    float2* __restrict__ target, Index pitch, Index rows, Index columns)
{
    const Index column = own_column(), plane = rows * columns;
    if (column >= columns) return;
    FOR_EACH_ROW(row, rows) {
        const Index at = row * columns + column;
        const double point[3] = {points[at], points[plane + at], points[2 * plane + at]};
        double down = double(height / 2 - LEAD), across = double(width / 2 - LEAD), turns = 0.0;
        for (int n = 0; n < count; ++n) {
            const Path path = path_to(pulses + n * COLUMNS, numbers, point);
            down += mixing[n] * (path.range - ranges[2 * n]);
            across += mixing[count + n] * (path.envelope - ranges[2 * n + 1]);
            turns += mixing[2 * count + n] * (path.range - ranges[2 * n]);
        }
        const Index row_ticks = ticks_of(down), column_ticks = ticks_of(across);
        const Index top = row_ticks >> FRACTION_BITS, left = column_ticks >> FRACTION_BITS;
        if (top < 0 || top > height - TAPS || left < 0 || left > width - TAPS) continue;
        const float *below = kernel + (row_ticks & (FRACTIONS - 1)) * TAPS, *beside = kernel + (column_ticks & (FRACTIONS - 1)) * TAPS;
        float2 value = zero();
#pragma unroll 1
        for (int i = 0; i < TAPS; ++i) {
            float2 sum = zero();
#pragma unroll
            for (int j = 0; j < TAPS; ++j) sum = sum + image[(top + i) * width + left + j] * beside[j];
            value = value + sum * below[i];
        }
        target[row * pitch + column] = target[row * pitch + column] + value * phasor_of(turns);
    }
}
