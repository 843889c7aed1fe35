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

/* A high estimate of ‖A⁻¹‖². A soft mode makes a pivot small. That pivot is about the eigenvalue
   times the number of unknowns over which the mode is spread, which its subtree limits. */
INLINE vec inverse_bound(const Model *model, const vec *factor) {
  vec sum = ZERO;
  for (size_t i = 0, free = model->free; i < free; i++) {
    vec term = AT(factor, model->pivots[i]) * (float)model->descendants[i];
    sum += term * term;
  }
  return sum;
}

APART void solve_and_check(const Model *shared, const Batch *batch, int next, float *errors) {
  const Model model = *shared;
  Batch own = *batch;
  own.matrix = batch->narrow_matrix, own.d = batch->narrow_d;
  const vec *matrix = (vec *)own.matrix, *d = (vec *)own.d, *factor = (vec *)batch->factor;
  vec *remainder = (vec *)batch->work;
  memcpy(remainder, d, sizeof(vec) * model.free);
  factorise(shared, &own, next);
  substitute_backward(shared, factor, (vec *)own.d);
  vec inverse = inverse_bound(shared, factor);

  /* The rounding error of these sums is that of the matrix's own entries, so it belongs in them. */
  vec left = ZERO, along = ZERO, given = ZERO, got = ZERO;
  for (size_t i = 0; i < model.free; i++) {
    vec rest = remainder[i];
    given += rest * rest, got += d[i] * d[i];
    EACH_IN_JACOBIAN_ROW(model, i)
      rest -= AT(matrix, model.row_entries[k].slot) * AT(d, model.row_entries[k].column);
    left += rest * rest, along += rest * d[i], remainder[i] = rest;
  }
  /* Only the remainder's part along a soft mode is magnified. That is as large as its part along d,
     or along any direction by chance. */
  bool is_doubted = false;
  for (int k = 0; k < 2 * LANES; k++) {
    double part = fabs(along[k]) / sqrt(got[k]) + sqrt(left[k] / model.free);
    errors[k] = part * sqrt((double)inverse[k] / got[k]) + FLT_EPSILON;
    is_doubted |= errors[k] > SINGLE_ERROR;
  }
  /* Where that bound is too large, solve for the error itself. */
  vec error = ZERO;
  if (is_doubted) {
    substitute(shared, factor, remainder);
    for (size_t i = 0; i < model.free; i++) error += remainder[i] * remainder[i];
  }
  for (int k = 0; k < 2 * LANES; k++) {
    if (errors[k] > SINGLE_ERROR) errors[k] = sqrt(error[k] / got[k]) + FLT_EPSILON;
    if (!(left[k] < MOST_LEFT * MOST_LEFT * given[k])) errors[k] = INFINITY;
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
