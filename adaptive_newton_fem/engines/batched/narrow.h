/* Between a group's doubles and its half of the vectors in single precision.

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

/* Return the lanes' scales. */
static vec narrow_matrix(const Model *model, const Batch *batch, int which) {
  const vec *matrix = batch->matrix;
  const double *scales = model->slot_scales;
  vec largest = ZERO, *out = batch->narrow_matrix;
  size_t count = model->slot_count;
  for (size_t slot = 0; slot < count; slot += SLOTS_APART)
    largest = larger(largest, magnitude(matrix[slot]) * scales[slot]);
  vec scale = inverse_power(power_below(largest));
  UNROLLED for (size_t slot = 0; slot < count; slot++)
    HALF(out, slot, which) = __builtin_convertvector(matrix[slot] * scales[slot] * scale, half);
  return scale;
}

/* Start a solve for −right. Return the power of two by which that was divided. */
static vec narrow_right(const Model *model, const Batch *batch, int which) {
  const vec *right = batch->right;
  const double *scales = model->row_scales;
  vec largest = ZERO, *out = batch->narrow_d;
  size_t free = model->free;
  UNROLLED for (size_t i = 0; i < free; i++)
    largest = larger(largest, magnitude(right[i]) * scales[i]);
  vec size = power_below(largest), scale = -inverse_power(size);
  UNROLLED for (size_t i = 0; i < free; i++)
    HALF(out, i, which) = __builtin_convertvector(right[i] * scales[i] * scale, half);
  return size;
}

/* Set d to the solution, with the prescribed rows at zero. */
static void widen(const Model *model, const Batch *batch, int which, vec scale, vec size) {
  const vec *in = batch->narrow_d;
  const double *scales = model->column_scales;
  vec *d = batch->d, factor = scale * size;
  size_t free = model->free;
  UNROLLED for (size_t i = 0; i < free; i++)
    d[i] = __builtin_convertvector(HALF(in, i, which), vec) * scales[i] * factor;
  for (int i = model->free; i < model->size; i++) d[i] = ZERO;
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
