// Stored echoes to complex samples, with zeros after the last line.

// (I + jQ - bias) * gain[line].
template <typename Stored>
__device__ inline void unpack(
    const Stored* __restrict__ stored, Index stored_pitch, Index lines,
    float2* __restrict__ target, Index target_pitch, Index rows, Index columns,
    const float2* __restrict__ gain, float bias_i, float bias_q, Index swap_iq)
{
    const Index column = own_column();
    if (column >= columns) return;
    FOR_EACH_ROW(row, rows) {
        float2 sample = make_float2(0.0f, 0.0f);
        if (row < lines) {
            const Stored* pair = stored + row * stored_pitch + 2 * column;
            sample = multiply(make_float2(pair[swap_iq] - bias_i, pair[1 - swap_iq] - bias_q), gain[row]);
        }
        target[row * target_pitch + column] = sample;
    }
}

#define UNPACK_KERNEL(name, Stored)                                                                            \
    KERNEL name(const Stored* stored, Index stored_pitch, Index lines,                                         \
                float2* target, Index target_pitch, Index rows, Index columns,                                 \
                const float2* gain, float bias_i, float bias_q, Index swap_iq) {                               \
        unpack(stored, stored_pitch, lines, target, target_pitch, rows, columns, gain, bias_i, bias_q, swap_iq); \
    }

UNPACK_KERNEL(unpack_int8, signed char)
UNPACK_KERNEL(unpack_uint8, unsigned char)
UNPACK_KERNEL(unpack_int16, short)
UNPACK_KERNEL(unpack_float32, float)

// table[index] * gain[line]. The entries in use are few enough to stay in cache.
KERNEL unpack_codes(
    const unsigned short* __restrict__ indices, Index indices_pitch, Index lines,
    float2* __restrict__ target, Index target_pitch, Index rows, Index columns,
    const float2* __restrict__ gain, const float2* __restrict__ table)
{
    const Index column = own_column();
    if (column >= columns) return;
    FOR_EACH_ROW(row, rows) {
        float2 sample = make_float2(0.0f, 0.0f);
        if (row < lines) sample = multiply(table[indices[row * indices_pitch + column]], gain[row]);
        target[row * target_pitch + column] = sample;
    }
}
