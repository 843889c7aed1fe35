/* The vector work of a Newton step, for each group of lanes. The step rules stay in Python.
   The generated code supplies add_residual and add_residual_and_jacobian. */

enum { FAILURE, NORM, ALONG, LARGEST, POINT_LARGEST, LANDING, RESIDUAL };
#define BACKWARD_ERROR 1e-11
#define REFINEMENTS 2

typedef struct {
  vec *residual, *matrix, *factor, *right, *error, *x, *delta, *kept;
} Group;

static Group group_at(const Model *model, const Batch *batch, int index) {
  size_t n = model->size, own = batch->keeps_factors ? index : 0;
  return (Group){batch->residual + own * n,
                 batch->matrix + own * (model->slot_count + 1),
                 batch->factor + own * (model->factor_size + UPPER(model)),
                 batch->right + own * n,
                 batch->error + own * n,
                 batch->x + index * n,
                 batch->delta + index * n,
                 batch->kept + own * n};
}

INLINE vec row_times(const Shared *matrix, int row, const vec *x) {
  vec sum = ZERO;
  for (int k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
    sum += matrix->values[k] * x[matrix->columns[k]];
  return sum;
}

INLINE vec row_times_differences(const Shared *matrix, int row, const vec *x) {
  vec sum = ZERO;
  for (int k = matrix->starts[row]; k < matrix->starts[row + 1]; k++)
    sum += matrix->values[k] * (x[matrix->columns[k]] - x[row]);
  return sum;
}

/* Assemble the residual and, unless `matrix` is null, the Jacobian. */
void assemble(const Model *model, const vec *x, vec *residual, vec *matrix) {
  for (int i = 0; i < model->free; i++)
    residual[i] = model->load[i] + row_times(&model->linear, i, x) +
                  row_times_differences(&model->differences, i, x);
  if (matrix) {
    for (int slot = 0; slot <= model->slot_count; slot++)
      matrix[slot] = SPREAD(model->constant_matrix[slot]);
    add_residual_and_jacobian(model->integrals, x, residual, matrix);
  } else {
    add_residual(model->integrals, x, residual);
  }
  for (int i = model->free; i < model->size; i++)
    residual[i] = x[i] - model->prescribed[i - model->free];
}

void assemble_group(const Model *model, const Batch *batch, int index) {
  Group group = group_at(model, batch, index);
  assemble(model, group.x, group.residual, group.matrix);
  for (int i = 0; i < model->size; i++) group.right[i] = -group.residual[i];
}

/* Set out = right − A d on the free rows. Return the lanes where that is beyond rounding, or NaN. */
static mask remainder_of(const Model *model, const Group *group, const vec *d, vec *out) {
  mask accurate = ZERO == ZERO;
  for (int i = 0; i < model->free; i++) {
    vec rest = group->right[i], terms = magnitude(rest);
    for (int k = model->row_starts[i]; k < model->row_starts[i + 1]; k++) {
      vec term = group->matrix[model->row_slots[k]] * d[model->row_columns[k]];
      rest -= term;
      terms += magnitude(term);
    }
    out[i] = rest;
    accurate &= magnitude(rest) - BACKWARD_ERROR * terms <= 1e-300;
  }
  return ~accurate;
}

static mask all_finite(const vec *values, int count) {
  mask finite = ZERO == ZERO;
  for (int i = 0; i < count; i++) finite &= magnitude(values[i]) < INFINITY;
  return finite;
}

static vec length(const vec *values, int count) {
  vec square = ZERO;
  for (int i = 0; i < count; i++) square += values[i] * values[i];
  for (int lane = 0; lane < LANES; lane++) square[lane] = sqrt(square[lane]);
  return square;
}

/* Solve A d = right, refining where needed. Return each lane's failure, or zero. */
static vec solve(const Model *model, const Batch *batch, const Group *group, bool factorised,
                 mask active, vec *d) {
  vec *work = batch->work;
  mask lifted = ZERO != ZERO;
  for (int i = model->free; i < model->size; i++) lifted |= (d[i] = group->right[i]) != 0;
  if (any(lifted)) {
    memset(d, 0, sizeof(vec) * model->free);
    remainder_of(model, group, d, work);
  }
  memcpy(d, any(lifted) ? work : group->right, sizeof(vec) * model->free);
  if (factorised) substitute_forward(model, group->factor, d);
  else factorise(model, group->matrix, group->factor, batch->scaled, d);
  substitute_backward(model, group->factor, d);

  mask poor = active & remainder_of(model, group, d, work);
  if (!any(poor)) return ZERO;
  mask finite = all_finite(group->right, model->size) & all_finite(group->matrix, model->slot_count);
  for (int round = 0; round < REFINEMENTS && any(poor & finite); round++) {
    substitute_forward(model, group->factor, work);
    substitute_backward(model, group->factor, work);
    for (int i = 0; i < model->free; i++) d[i] = pick(poor, d[i] + work[i], d[i]);
    poor &= remainder_of(model, group, d, work);
  }
  return pick(poor, pick(finite, SPREAD(NEEDS_PIVOTING), SPREAD(NON_FINITE)), ZERO);
}

/* The norm's inner product of a and b, given its lower triangle. */
INLINE vec inner(const Model *model, const vec *a, const vec *b) {
  vec total = ZERO;
  for (int i = 0; i < model->size; i++) {
    vec half = a[i] * row_times(&model->norm, i, b);
    total += half + (a == b ? half : b[i] * row_times(&model->norm, i, a));
  }
  return total;
}

static void measure(const Model *model, const Batch *batch, int index, vec failure,
                    const vec *point, const vec *d) {
  vec largest = ZERO, point_largest = ZERO, landing = ZERO;
  for (int i = 0; i < model->size; i++) {
    largest = larger(largest, magnitude(d[i]));
    point_largest = larger(point_largest, magnitude(point[i]));
    landing = larger(landing, magnitude(point[i] + d[i]));
  }
  vec *out = batch->measures + index, square = magnitude(inner(model, d, d));
  for (int lane = 0; lane < LANES; lane++) out[NORM * batch->groups][lane] = sqrt(square[lane]);
  out[FAILURE * batch->groups] = failure;
  out[LARGEST * batch->groups] = largest;
  out[POINT_LARGEST * batch->groups] = point_largest;
  out[LANDING * batch->groups] = landing;
}

void linearise(const Model *model, const Batch *batch, const bool *active) {
  for (int index = 0; index < batch->groups; index++) {
    mask live = flags(active + index * LANES);
    if (!any(live)) continue;
    Group group = group_at(model, batch, index);
    assemble_group(model, batch, index);
    batch->measures[RESIDUAL * batch->groups + index] = length(group.residual, model->size);
    vec failure = solve(model, batch, &group, false, live, group.delta);
    measure(model, batch, index, failure, group.x, group.delta);
  }
}

void trial(const Model *model, const Batch *batch, const double *steps, bool corrected,
           const bool *active) {
  for (int index = 0; index < batch->groups; index++) {
    mask live = flags(active + index * LANES);
    if (!any(live)) continue;
    Group group = group_at(model, batch, index);
    vec t = loaded(steps + index * LANES), *point = batch->point;
    for (int i = 0; i < model->size; i++) {
      vec step = t * group.delta[i] + (corrected ? group.kept[i] : ZERO);
      point[i] = group.x[i] + pick(live, step, ZERO);
    }
    assemble(model, point, group.right, NULL);
    batch->measures[RESIDUAL * batch->groups + index] = length(group.right, model->size);
    for (int i = 0; i < model->size; i++)
      group.right[i] = (1.0 - t) * group.residual[i] - group.right[i];
    vec failure = solve(model, batch, &group, true, live, group.error);
    measure(model, batch, index, failure, point, group.error);
    batch->measures[ALONG * batch->groups + index] = inner(model, group.error, group.delta);
  }
}

void keep(const Model *model, const Batch *batch, const bool *chosen, bool accumulate) {
  for (int index = 0; index < batch->groups; index++) {
    mask live = flags(chosen + index * LANES);
    if (!any(live)) continue;
    Group group = group_at(model, batch, index);
    for (int i = 0; i < model->size; i++)
      group.kept[i] = pick(live, group.error[i] + (accumulate ? group.kept[i] : ZERO), group.kept[i]);
  }
}

void advance(const Model *model, const Batch *batch, const double *steps, const bool *corrected,
             const bool *active) {
  for (int index = 0; index < batch->groups; index++) {
    mask live = flags(active + index * LANES), with_kept = flags(corrected + index * LANES);
    if (!any(live)) continue;
    Group group = group_at(model, batch, index);
    vec t = loaded(steps + index * LANES);
    for (int i = 0; i < model->size; i++) {
      vec step = t * group.delta[i] + pick(with_kept, group.kept[i], ZERO);
      group.x[i] += pick(live, step, ZERO);
    }
  }
}
