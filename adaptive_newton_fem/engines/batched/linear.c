/* Assembling a group's linear system, and solving it in double precision with checks. */

/* What a row of a solve may leave over, as a share of its terms. */
#define BACKWARD_ERROR 1e-11
/* Terms that underflow have no relative accuracy. */
#define UNDERFLOW_ERROR 1e-300
/* A factorisation that needs more than this is poor enough to be redone with pivoting. */
#define REFINEMENTS 2
/* Rounded factors serve the trials only if they give the update again to this share of its size.
   Most do to 1e-5. Those near a singular Jacobian are worse, but a trial only steers the step. */
#define ROUNDED_ERROR 1e-2

/* Set the right side of each group's batch to F at its point, but for what the kernels add. */
INLINE void begin_residuals(int groups, const Model *shared, const Batch *batches,
                            const Soon *const *soon) {
  const Model model = *shared;
  const vec *x[2];
  vec *residual[2];
  EACH_GROUP(groups) x[h] = batches[h].point, residual[h] = batches[h].right;
  for (size_t i = 0; i < model.free; i++) {
    vec plain[2], differences[2], own[2];
    EACH_GROUP(groups) {
      fetch_soon(soon ? soon[h] : NULL, i);
      plain[h] = SPREAD(model.load[i]), differences[h] = ZERO, own[h] = x[h][i];
    }
    EACH_IN_ROW(model.linear, i, 1)
      EACH_GROUP(groups) plain[h] += model.linear.values[k] * AT(x[h], model.linear.columns[k]);
    EACH_IN_ROW(model.differences, i, RUN)
      EACH_GROUP(groups)
        differences[h] -=
            model.differences.values[k] * (own[h] - AT(x[h], model.differences.columns[k]));
    EACH_GROUP(groups) residual[h][i] = plain[h] + differences[h];
  }
}

/* Add the kernels' part of F. If there is a `matrix`, add their part of the Jacobian to it. */
static void finish_assembly(const Model *model, const Batch *batch, vec *matrix) {
  if (matrix)
    add_residual_and_jacobian(model->integrals, batch->point, batch->right, matrix);
  else
    add_residual(model->integrals, batch->point, batch->right);
  for (int i = model->free; i < model->size; i++)
    batch->right[i] = batch->point[i] - model->prescribed[i - model->free];
}

/* Assemble one group's residual and, unless `matrix` is null, its Jacobian. */
static void assemble_fetching(const Model *model, const Batch *batch, vec *matrix,
                              const Soon *soon) {
  begin_residuals(1, model, batch, &soon);
  const double *constants = model->constant_matrix;
  UNROLLED for (size_t slot = 0, count = matrix ? model->slot_count + 1 : 0; slot < count; slot++)
    matrix[slot] = SPREAD(constants[slot]);
  finish_assembly(model, batch, matrix);
}

void assemble(const Model *model, const vec *x, vec *residual, vec *matrix) {
  assemble_fetching(model, &(Batch){.point = (vec *)x, .right = residual}, matrix, NULL);
}

/* The lanes where a free row of right + A d is beyond rounding or NaN. It goes to `out`, if any. */
static mask remainder_of(const Model *shared, const Batch *batch, vec *out) {
  const Model model = *shared;
  const vec *right = batch->right, *matrix = batch->matrix, *d = batch->d;
  mask accurate = ZERO == ZERO;
  for (size_t i = 0; i < model.free; i++) {
    vec rest = right[i], terms = magnitude(rest);
    EACH_IN_JACOBIAN_ROW(model, i) {
      vec term = AT(matrix, model.row_entries[k].slot) * AT(d, model.row_entries[k].column);
      rest += term;
      terms += magnitude(term);
    }
    if (out) out[i] = rest;
    accurate &= magnitude(rest) - BACKWARD_ERROR * terms <= UNDERFLOW_ERROR;
  }
  return ~accurate;
}

static mask all_finite(const vec *values, int count) {
  mask finite = ZERO == ZERO;
  for (int i = 0; i < count; i++) finite &= magnitude(values[i]) < INFINITY;
  return finite;
}

/* The squared length of each group's right side. */
INLINE void square_rights(int groups, const Model *model, const Batch *batches, vec *squares) {
  vec sums[2] = {ZERO, ZERO};
  for (int i = 0; i < model->size; i++)
    EACH_GROUP(groups) sums[h] += batches[h].right[i] * batches[h].right[i];
  EACH_GROUP(groups) squares[h] = sums[h];
}

/* Start a solve on the free rows, with the prescribed ones at zero. */
static void set_negated(const Model *model, const vec *right, vec *d) {
  for (int i = 0, free = model->free; i < free; i++) d[i] = -right[i];
  for (int i = model->free; i < model->size; i++) d[i] = ZERO;
}

/* Move what the unmet Dirichlet conditions contribute into the free rows of the right side. */
static void lift(const Model *model, const Batch *batch) {
  mask unmet = ZERO != ZERO;
  for (int i = model->free; i < model->size; i++) unmet |= (batch->d[i] = -batch->right[i]) != 0;
  if (!any(unmet)) return;
  memset(batch->d, 0, sizeof(vec) * model->free);
  remainder_of(model, batch, batch->work);
  for (int i = 0; i < model->free; i++)
    batch->right[i] = pick(unmet, batch->work[i], batch->right[i]);
}

/* Solve A d = −right on the free rows, refining where needed. Return each lane's failure, or 0. */
static vec solve(const Model *model, const Batch *batch, int next) {
  vec *d = batch->d, *work = batch->work;
  set_negated(model, batch->right, d);
  factorise(model, batch, next);
  substitute_backward(model, batch->factor, d);
  if (!any(remainder_of(model, batch, NULL))) return ZERO;

  mask poor = remainder_of(model, batch, work);
  mask finite = all_finite(batch->right, model->size);
  finite &= all_finite(batch->matrix, model->slot_count);
  for (int round = 0; round < REFINEMENTS && any(poor & finite); round++) {
    substitute(model, batch->factor, work);
    for (int i = 0; i < model->free; i++) d[i] = pick(poor, d[i] - work[i], d[i]);
    poor &= remainder_of(model, batch, work);
  }
  return pick(poor, pick(finite, SPREAD((double)NEEDS_PIVOTING), SPREAD((double)NON_FINITE)), ZERO);
}

/* Keep the factors for the trials, rounded, and check them by solving for the update again. */
static void keep_factors(const Model *model, const Batch *batch, const Group *group, vec failure) {
  vec *again = batch->work, largest = ZERO, error = ZERO;
  scatter_rounded(group, batch->rounded, batch->rounded_length, batch->factor);
  set_negated(model, batch->right, again);
  substitute(model, batch->factor, again);
  for (int i = 0; i < model->free; i++) {
    largest = larger(largest, magnitude(batch->d[i]));
    error = larger(error, magnitude(again[i] - batch->d[i]));
  }
  mask good = (failure == 0) & all_finite(again, model->free) & (error < ROUNDED_ERROR * largest);
  for (int k = 0; k < group->count; k++) batch->factors[group->lane[k]] = good[k] ? ROUNDED : UNTRUSTED;
}
