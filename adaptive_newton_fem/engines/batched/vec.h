/* One double for each lane. No arithmetic here or elsewhere mixes the values of two lanes. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef vec doubles; /* also where single.h has renamed the rest */
typedef float singles __attribute__((vector_size(8 * LANES)));
typedef double real;
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline))
#define AT(vectors, bytes) (*(vec *)((char *)(vectors) + (unsigned)(bytes)))
#define FETCH(address) __builtin_prefetch(address, 0, 2)
#define ZERO ((vec){0})
#define SPREAD(number) ((number) - ZERO)
#define UNROLLED _Pragma("GCC unroll 8")

/* A loop over the unknowns may serve two groups of lanes, which then share its indices. */
#define EACH_GROUP(groups) UNROLLED for (int h = 0; h < (groups); h++)

/* Rows are padded with zeros to whole runs, which saves a test for each entry. */
#define EACH_IN_RUNS(from, to, run)                              \
  for (size_t first = from, end = to; first < end; first += run) \
    UNROLLED for (size_t k = first, turn = 0; turn < run; turn++, k++)
#define EACH_IN_ROW(matrix, row, run) \
  EACH_IN_RUNS((matrix).starts[row], (matrix).starts[row + 1], run)
#define EACH_IN_JACOBIAN_ROW(model, row) \
  EACH_IN_RUNS((model).row_starts[row], (model).row_starts[row + 1], RUN)

INLINE vec pick(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec magnitude(vec x) { return (vec)((mask)x & INT64_MAX); }

INLINE vec larger(vec a, vec b) {
#ifdef __AVX__
  __asm__("vmaxpd %2, %1, %0" : "=v"(a) : "v"(a), "v"(b)); /* GCC would take several instructions */
  return a;
#else
  return pick(a > b, a, b);
#endif
}

INLINE bool any(mask m) {
  int64_t bits = 0;
  for (int lane = 0; lane < LANES; lane++) bits |= m[lane];
  return bits != 0;
}

/* The element kernels use the rest. */
enum { CONSTANT, LINEAR, GENERAL };

INLINE vec whole_power(vec x, int n) {
  vec result = x;
  for (int k = 1; k < (n < 0 ? -n : n); k++) result *= x;
  return n < 0 ? 1.0 / result : result;
}

/* The body of a function that the C library has no vector version of. */
#define EACH_LANE(call)                                           \
  {                                                               \
    vec result;                                                   \
    for (int lane = 0; lane < LANES; lane++) result[lane] = call; \
    return result;                                                \
  }
