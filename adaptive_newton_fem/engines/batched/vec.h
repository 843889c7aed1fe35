/* One double for each lane. Nothing here or elsewhere mixes the values of two lanes. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define ZERO ((vec){0})
/* Makes a vec of a number, and leaves a vec as it is. */
#define SPREAD(x) ((x) - ZERO)

INLINE vec pick(mask m, vec yes, vec no) { return (vec)((m & (mask)yes) | (~m & (mask)no)); }
INLINE vec magnitude(vec x) { return (vec)((mask)x & INT64_MAX); }
INLINE vec larger(vec a, vec b) { return pick(a > b, a, b); }

INLINE bool any(mask m) {
  int64_t bits = 0;
  for (int lane = 0; lane < LANES; lane++) bits |= m[lane];
  return bits != 0;
}

INLINE mask flags(const bool *chosen) {
  mask m;
  for (int lane = 0; lane < LANES; lane++) m[lane] = chosen[lane] ? -1 : 0;
  return m;
}

INLINE vec loaded(const double *numbers) {
  vec x;
  memcpy(&x, numbers, sizeof x);
  return x;
}

/* The element kernels call these. Quantities of the geometry stay plain numbers, so each macro
   chooses by type. */
#define BY_TYPE(x, on_vec, on_number) _Generic((x), vec: on_vec, default: on_number)
#define MATH(f, x) BY_TYPE(x, lanes_##f, f)(x)
#define MATH2(f, x, y) lanes_##f(SPREAD(x), SPREAD(y))
#define POWER(x, n) BY_TYPE(x, lanes_power, number_power)(x, n)

#define DEFINE_POWER(name, type)                                   \
  INLINE type name(type x, int n) {                                \
    type result = x;                                               \
    for (int k = 1; k < (n < 0 ? -n : n); k++) result *= x;        \
    return n < 0 ? 1.0 / result : result;                          \
  }
DEFINE_POWER(lanes_power, vec)
DEFINE_POWER(number_power, double)

/* A function lane by lane, where the C library has no vector version of it. */
#define EACH_LANE(f, parameters, call)                             \
  INLINE vec lanes_##f parameters {                                \
    vec result;                                                    \
    for (int lane = 0; lane < LANES; lane++) result[lane] = call;  \
    return result;                                                 \
  }
#define lanes_fabs magnitude
