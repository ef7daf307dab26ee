/* Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011), then the Box-Muller transform.
 *
 * The transform is in single precision, which doubles the lanes: a number is good to 7 digits, and
 * at most 6.66 in size. Its functions are series written out here, since those of a C library
 * differ between machines and do not vectorise. Users' seeds depend on every bit of this file. */
#include "normals.h"

#include <string.h>

/* From log m = 2 artanh((m - 1)/(m + 1)), for a mantissa m between √½ and √2. */
RD_INLINE float logarithm(float x)
{
    int32_t bits;
    memcpy(&bits, &x, sizeof bits);
    const int32_t exponent = (bits + 0x004afb0d) / 0x00800000 - 127;
    bits -= exponent * 0x00800000;
    float m;
    memcpy(&m, &bits, sizeof m);
    const float s = (m - 1) / (m + 1), z = s * s;
    return (float)exponent * 0.693147181f +
           s * (2 + z * (2.0f / 3 + z * (2.0f / 5 + z * (2.0f / 7 + z * (2.0f / 9)))));
}

/* Two bits of `turn` choose a quarter of the circle, and the rest an angle within it. */
RD_INLINE void transform(uint32_t reach, uint32_t turn, double *first, double *second)
{
    const float radius = sqrtf(-2 * logarithm(((float)(int32_t)(reach >> 1) + 0.5f) * 0x1p-31f));
    const float a = ((float)((int32_t)(turn >> 2) - 0x20000000) + 0.5f) * (1.57079633f * 0x1p-30f);
    const float z = a * a;
    const float sine = a * (1 - z * (1.0f / 6 - z * (1.0f / 120 - z * (1.0f / 5040 - z / 362880))));
    const float cosine = 1 - z * (0.5f - z * (1.0f / 24 - z * (1.0f / 720 - z * (1.0f / 40320))));
    const float across = radius * sine, along = radius * (turn & 1 ? -cosine : cosine);
    *first = turn & 2 ? across : along;
    *second = turn & 2 ? along : across;
}

RD_VECTORISED
static void fill(uint64_t seed, const rd_counters *counters, int count, double *out,
                 ptrdiff_t stride)
{
    const uint32_t key[2] = {(uint32_t)seed, (uint32_t)(seed >> 32)};
    uint32_t bits[4][RD_COUNTERS];
    /* Held in 64 bits, the words need no packing between one widening product and the next. */
    RD_SIMD
    for (int i = 0; i < count; i++) {
        uint64_t a = counters->word[0][i], b = counters->word[1][i], c = counters->word[2][i],
                 d = counters->word[3][i];
        RD_UNROLL
        for (uint32_t round = 0; round < 10; round++) {
            const uint64_t p = (a & 0xffffffff) * 0xD2511F53, q = (c & 0xffffffff) * 0xCD9E8D57;
            a = (q >> 32) ^ b ^ (uint32_t)(key[0] + round * 0x9E3779B9);
            c = (p >> 32) ^ d ^ (uint32_t)(key[1] + round * 0xBB67AE85);
            b = q;
            d = p;
        }
        bits[0][i] = (uint32_t)a;
        bits[1][i] = (uint32_t)b;
        bits[2][i] = (uint32_t)c;
        bits[3][i] = (uint32_t)d;
    }
    for (int j = 0; j < 4; j += 2) {
        double *first = out + j * stride, *second = first + stride;
        RD_SIMD
        for (int i = 0; i < count; i++)
            transform(bits[j][i], bits[j + 1][i], first + i, second + i);
    }
}

void rd_normals(uint64_t seed, const rd_counters *counters, int count, double *out,
                ptrdiff_t stride)
{
    fill(seed, counters, count, out, stride);
}
