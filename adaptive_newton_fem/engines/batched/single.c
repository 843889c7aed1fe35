/* Solves in single precision, for a pair of groups. narrow.h scales what goes in and comes out. */

#include <float.h>

/* A solve that leaves over this share of its right side is no Newton step. */
#define MOST_LEFT 0.1

/* Fill-in decays far below the smallest normal float, where many processors crawl. */
#ifdef __SSE__
#define FLUSHING_TO_ZERO(work)                      \
  do {                                              \
    unsigned mode = __builtin_ia32_stmxcsr();       \
    __builtin_ia32_ldmxcsr(mode | 0x8040);          \
    work;                                           \
    __builtin_ia32_ldmxcsr(mode);                   \
  } while (0)
#else
#define FLUSHING_TO_ZERO(work) work
#endif

APART void solve_and_check(const Model *shared, const Batch *batch, int next, float *errors) {
  const Model model = *shared;
  Batch own = *batch;
  own.matrix = batch->narrow_matrix, own.d = batch->narrow_d;
  const vec *matrix = (vec *)own.matrix, *d = (vec *)own.d, *right = (vec *)batch->work;
  memcpy(batch->work, d, sizeof(vec) * model.free);
  factorise(shared, &own, next);
  substitute_backward(shared, (vec *)batch->factor, (vec *)own.d);

  /* The rounding error of these sums is that of the matrix's own entries, so it belongs in them. */
  vec left = ZERO, along = ZERO, given = ZERO, got = ZERO;
  for (size_t i = 0; i < model.free; i++) {
    vec rest = right[i];
    given += rest * rest, got += d[i] * d[i];
    EACH_IN_JACOBIAN_ROW(model, i)
      rest -= AT(matrix, model.row_entries[k].slot) * AT(d, model.row_entries[k].column);
    left += rest * rest, along += rest * d[i];
  }
  /* The softest modes make up d, and only the remainder's part along them is magnified as much. */
  for (int k = 0; k < 2 * LANES; k++) {
    double error = fabs(along[k]) / sqrt((double)given[k] * got[k]);
    errors[k] = left[k] < MOST_LEFT * MOST_LEFT * given[k] ? error + FLT_EPSILON : INFINITY;
  }
}

void solve_in_single(const Model *model, const Batch *batch, int next, float *errors) {
  FLUSHING_TO_ZERO(solve_and_check(model, batch, next, errors));
}

void substitute_backward_in_single(const Model *model, const doubles *factor, doubles *b) {
  FLUSHING_TO_ZERO(substitute_backward(model, (vec *)factor, (vec *)b));
}

void keep_singles(const Batch *batch, const void *pair) {
  scatter_singles(kept_singles(batch, pair), batch->rounded_length, (bits *)batch->factor);
}

void substitute_singles(const Model *model, const Batch *batch, const void *pair) {
  FLUSHING_TO_ZERO(substitute_rounded(model, batch, pair, (vec *)batch->narrow_d));
}
