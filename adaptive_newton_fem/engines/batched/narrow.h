/* Between the doubles of two groups, and the vectors in single precision that they share.

   Each component of the rows and columns has a fixed scale, and each lane's matrix and right side
   one of their own. All are powers of two, so they change no digit and only keep floats in range. */

typedef float half __attribute__((vector_size(4 * LANES)));
#define HALF(vectors, i, which) (((half *)(vectors))[2 * (i) + (which)])
#define EXPONENT 0x7FF0000000000000
/* So few of a matrix's entries show its size well enough. */
#define SLOTS_APART 13
/* A component so much smaller than the largest is too near the end of a float's range. */
#define FAINT 0x1p-80

/* The power of two at or below x, or 0; and one over that. */
INLINE vec power_below(vec x) { return (vec)((mask)x & EXPONENT); }
INLINE vec inverse_power(vec power) { return (vec)(0x7FE0000000000000 - (mask)power); }

INLINE void narrow_slots(const double *fixed, const Model *model, const Batch *batches,
                         vec *scales) {
  vec *matrix[2] = {batches[0].matrix, batches[1].matrix}, *out = batches->narrow_matrix;
  const double *constants = model->constant_matrix;
  size_t count = model->slot_count;
  vec scale[2], largest[2] = {ZERO, ZERO};
  for (size_t slot = 0; slot < count; slot += SLOTS_APART)
    EACH_GROUP(2)
      largest[h] = larger(largest[h], magnitude(matrix[h][slot]) * model->slot_scales[slot]);
  EACH_GROUP(2) scales[h] = scale[h] = inverse_power(power_below(largest[h]));
  for (size_t slot = 0; slot < count; slot++) {
    vec entry[2], constant = SPREAD(constants[slot]);
    EACH_GROUP(2) entry[h] = fixed ? matrix[h][slot] * fixed[slot] : matrix[h][slot];
    EACH_GROUP(2) matrix[h][slot] = constant;
    EACH_GROUP(2) HALF(out, slot, h) = __builtin_convertvector(entry[h] * scale[h], half);
  }
}

/* Give the lanes' `scales`. The doubles go back to their constant part while they are at hand, so
   the next assembly has only to add to them. */
static void narrow_matrices(const Model *model, const Batch *batches, vec *scales) {
  if (model->component_count > 1)
    narrow_slots(model->slot_scales, model, batches, scales);
  else /* a lone component has no fixed scale, which spares each entry a product */
    narrow_slots(NULL, model, batches, scales);
}

/* Start a solve for −right. Give the `sizes`, powers of two, by which that was divided. */
static void narrow_rights(const Model *model, const Batch *batches, vec *sizes) {
  const vec *right[2] = {batches[0].right, batches[1].right};
  const double *fixed = model->row_scales;
  vec scale[2], largest[2] = {ZERO, ZERO}, *out = batches->narrow_d;
  size_t free = model->free;
  for (size_t i = 0; i < free; i++)
    EACH_GROUP(2) largest[h] = larger(largest[h], magnitude(right[h][i]) * fixed[i]);
  EACH_GROUP(2) sizes[h] = power_below(largest[h]), scale[h] = -inverse_power(sizes[h]);
  for (size_t i = 0; i < free; i++) {
    vec row_scale = SPREAD(fixed[i]);
    EACH_GROUP(2)
      HALF(out, i, h) = __builtin_convertvector(right[h][i] * row_scale * scale[h], half);
  }
}

/* Set each d to its solution, with the prescribed rows at zero. */
static void widen(const Model *model, const Batch *batches, const vec *scales, const vec *sizes) {
  const vec *in = batches->narrow_d, factor[2] = {scales[0] * sizes[0], scales[1] * sizes[1]};
  const double *fixed = model->column_scales;
  vec *d[2] = {batches[0].d, batches[1].d};
  for (size_t i = 0, free = model->free; i < free; i++) {
    vec column_scale = SPREAD(fixed[i]);
    EACH_GROUP(2) d[h][i] = __builtin_convertvector(HALF(in, i, h), vec) * column_scale * factor[h];
  }
  for (int i = model->free; i < model->size; i++) d[0][i] = d[1][i] = ZERO;
}

/* The lanes in which a component of the right side, or its answer, may have underflowed. */
static mask has_faint_component(const Model *model, const Batch *batch, int which, vec size) {
  mask faint = size == 0;
  if (model->component_count == 1) return faint;
  vec given[model->component_count], got[model->component_count];
  memset(given, 0, sizeof given), memset(got, 0, sizeof got);
  for (int i = 0; i < model->free; i++) {
    int c = model->components[i];
    given[c] = larger(given[c], magnitude(batch->right[i]) * model->row_scales[i]);
    got[c] = larger(got[c], magnitude(__builtin_convertvector(HALF(batch->narrow_d, i, which), vec)));
  }
  for (int c = 0; c < model->component_count; c++)
    faint |= (given[c] > 0) & ((given[c] < FAINT * size) | (got[c] < FAINT));
  return faint;
}
