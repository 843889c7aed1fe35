/* The vector work of a Newton step. Each call packs the listed lanes into registers, so that none
   waits for another. The step rules stay in Python. */

enum { FAILURE, NORM, ALONG, LARGEST, POINT_LARGEST, LANDING, RESIDUAL, MEASURES };
/* What a row of a solve may leave over, as a share of its terms. */
#define BACKWARD_ERROR 1e-11
/* Terms that underflow have no relative accuracy. */
#define UNDERFLOW_ERROR 1e-300
/* A factorisation that needs more than this is poor enough to be redone with pivoting. */
#define REFINEMENTS 2
/* Rounded factors serve the trials only if they give the update again to this share of its size.
   Most do to 1e-5. Those near a singular Jacobian are worse, but a trial only steers the step. */
#define ROUNDED_ERROR 1e-2
/* A solve in single precision serves if its relative error is no larger than this.
   Newton's method then removes its error by itself. */
#define SINGLE_ERROR 1e-3
/* No later step removes the error of a last one, which must be below this share of the iterate. */
#define FINAL_ERROR 1e-13

typedef struct {
  const int64_t *lanes;
  int count, done;
} List;

/* Fill the group with the list's next lanes: any, or those whose `factors` are as wanted. */
static bool next_group(List *list, const uint8_t *factors, int wanted, Group *group) {
  for (group->count = 0; list->done < list->count && group->count < LANES; list->done++)
    if (!factors || factors[list->lanes[list->done]] == wanted)
      group->place[group->count++] = list->done;
  for (int k = 0; group->count && k < LANES; k++) {
    if (k >= group->count) group->place[k] = group->place[k - 1];
    group->lane[k] = list->lanes[group->place[k]];
  }
  return group->count;
}

/* Assemble the residual and, unless `matrix` is null, the Jacobian. */
static void assemble_fetching(const Model *shared, const vec *x, vec *residual, vec *matrix,
                              const Soon *soon) {
  const Model model = *shared;
  for (size_t i = 0; i < model.free; i++) {
    fetch_soon(soon, i);
    vec plain = SPREAD(model.load[i]), differences = ZERO, own = x[i];
    EACH_IN_ROW(model.linear, i, 1)
      plain += model.linear.values[k] * AT(x, model.linear.columns[k]);
    EACH_IN_ROW(model.differences, i, RUN)
      differences -= model.differences.values[k] * (own - AT(x, model.differences.columns[k]));
    residual[i] = plain + differences;
  }
  if (matrix) {
    UNROLLED for (size_t slot = 0; slot <= model.slot_count; slot++)
      matrix[slot] = SPREAD(model.constant_matrix[slot]);
    add_residual_and_jacobian(model.integrals, x, residual, matrix);
  } else {
    add_residual(model.integrals, x, residual);
  }
  for (int i = model.free; i < model.size; i++)
    residual[i] = x[i] - model.prescribed[i - model.free];
}

void assemble(const Model *model, const vec *x, vec *residual, vec *matrix) {
  assemble_fetching(model, x, residual, matrix, NULL);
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

static vec squared_length(const vec *values, int count) {
  vec square = ZERO;
  for (int i = 0; i < count; i++) square += values[i] * values[i];
  return square;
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

/* Record the sizes of d at the point. `delta` is null if d is the update itself. */
INLINE void measure(const Model *model, const Batch *batch, const Group *group, const vec *delta,
                    vec failure, vec residual_square, double *measures, int count,
                    const Soon *soon) {
  const vec *point = batch->point, *d = batch->d;
  const Shared norm = model->norm;
  vec half = ZERO, along = ZERO, largest = ZERO, point_largest = ZERO, landing = ZERO;
  for (size_t i = 0, size = model->size; i < size; i++) {
    fetch_soon(soon, i);
    vec weighted = ZERO, weighted_delta = ZERO;
    EACH_IN_ROW(norm, i, 1) {
      weighted += norm.values[k] * AT(d, norm.columns[k]);
      if (delta) weighted_delta += norm.values[k] * AT(delta, norm.columns[k]);
    }
    half += d[i] * weighted;
    if (delta) along += delta[i] * weighted + d[i] * weighted_delta;
    largest = larger(largest, magnitude(d[i]));
    point_largest = larger(point_largest, magnitude(point[i]));
    landing = larger(landing, magnitude(point[i] + d[i]));
  }
  vec sizes[MEASURES] = {failure, magnitude(2 * half), delta ? along : 2 * half, largest,
                         point_largest, landing, residual_square};
  for (int row = 0; row < MEASURES; row++)
    for (int k = 0; k < group->count; k++)
      measures[row * count + group->place[k]] =
          row == NORM || row == RESIDUAL ? sqrt(sizes[row][k]) : sizes[row][k];
}

void catch_up(const Batch *batch, const int64_t *lanes, int count) {
  for (int k = 0, length = batch->length; k < count; k++) {
    int64_t lane = lanes[k];
    if (!batch->due[lane]) continue;
    vec *x = row_of(batch->x, length, lane), *delta = row_of(batch->delta, length, lane);
    vec *kept = row_of(batch->kept, length, lane);
    double t = batch->due_t[lane];
    if (batch->due_corrected[lane])
      for (size_t i = 0; i < length / LANES; i++) x[i] += t * delta[i] + kept[i];
    else
      for (size_t i = 0; i < length / LANES; i++) x[i] += t * delta[i];
    batch->due[lane] = false;
  }
}

static void gather_iterates(const Batch *batch, const Group *group) {
  catch_up(batch, group->lane, group->count);
  gather(group, batch->x, batch->length, batch->point);
}

/* Assemble at the group's iterates. Return ‖F(x)‖². */
static vec begin_update(const Model *model, const Batch *batch, const Group *group) {
  gather_iterates(batch, group);
  const Soon *soon = after_assembly(batch, group, &(Soon){0});
  assemble_fetching(model, batch->point, batch->right, batch->matrix, soon);
  if (batch->rounded_length) scatter(group, batch->residual, batch->length, batch->right);
  lift(model, batch);
  return squared_length(batch->right, model->size);
}

static void end_update(const Model *model, const Batch *batch, const Group *group, vec failure,
                       vec square, double *measures, int count) {
  for (int i = model->free; i < model->size; i++) batch->d[i] = -batch->right[i];
  measure(model, batch, group, NULL, failure, square, measures, count, NULL);
  scatter(group, batch->delta, batch->length, batch->d);
}

/* Two groups that share the registers in single precision, each with its own point and right side.
   If the lanes are too few, the second is empty and stands in for the first. */
typedef struct {
  Group groups[2];
  Batch batches[2];
} Pair;

static bool next_pair(List *list, const Batch *batch, Pair *pair) {
  if (!next_group(list, batch->factors, SINGLE, pair->groups)) return false;
  pair->batches[0] = pair->batches[1] = *batch;
  if (next_group(list, batch->factors, SINGLE, pair->groups + 1))
    pair->batches[1].point += batch->length, pair->batches[1].right += batch->length;
  else
    pair->groups[1] = pair->groups[0], pair->groups[1].count = 0;
  return true;
}

/* Lanes whose solves are too poor are left UNTRUSTED. */
static void linearise_in_single(const Model *model, const Batch *batch, List list,
                                double *measures) {
  for (Pair pair; next_pair(&list, batch, &pair);) {
    vec squares[2], scales[2], sizes[2];
    float errors[2 * LANES];
    for (int h = 0; h < 2; h++) {
      if (pair.groups[h].count) squares[h] = begin_update(model, pair.batches + h, pair.groups + h);
      scales[h] = narrow_matrix(model, batch, h);
      sizes[h] = narrow_right(model, pair.batches + h, h);
    }
    int next = list.done < list.count ? list.lanes[list.done] : batch->count;
    solve_in_single(model, batch, next, errors);
    if (batch->rounded_length) keep_singles(batch, pair.groups);
    for (int h = 0; h < 2 && pair.groups[h].count; h++) {
      const Group *group = pair.groups + h;
      mask faint = has_faint_component(model, pair.batches + h, h, sizes[h]);
      widen(model, batch, h, scales[h], sizes[h]);
      end_update(model, pair.batches + h, group, ZERO, squares[h], measures, list.count);
      for (int k = 0; k < group->count; k++) {
        const double *own = measures + group->place[k];
        double error = errors[h * LANES + k], largest = own[LARGEST * list.count];
        double change = largest / own[LANDING * list.count];
        bool is_good = !faint[k] && error <= SINGLE_ERROR && 0 < largest && largest < INFINITY;
        is_good &= !(change <= TOLERANCE && error * change > FINAL_ERROR);
        /* A component that is all rounding error settles only if each of its rows holds. */
        is_good &= model->component_count == 1 || !(change <= ROUNDING);
        int64_t lane = group->lane[k];
        batch->scale[lane] = scales[h][k];
        batch->factors[lane] = is_good ? SINGLE : UNTRUSTED;
        batch->chances[lane] = is_good ? CHANCES : batch->chances[lane] - 1;
      }
    }
  }
}

bool linearise(const Model *model, const Batch *batch, const int64_t *lanes, int count,
               double *measures) {
  Group group;
  mask unsolved = ZERO != ZERO;
  for (int k = 0; k < count; k++)
    batch->factors[lanes[k]] = batch->chances[lanes[k]] ? SINGLE : UNTRUSTED;
  linearise_in_single(model, batch, (List){lanes, count}, measures);
  for (List list = {lanes, count}; next_group(&list, batch->factors, UNTRUSTED, &group);) {
    int next = list.done < count ? lanes[list.done] : batch->count;
    vec square = begin_update(model, batch, &group), failure = solve(model, batch, next);
    if (batch->rounded_length) keep_factors(model, batch, &group, failure);
    end_update(model, batch, &group, failure, square, measures, count);
    unsolved |= failure == NEEDS_PIVOTING;
  }
  return any(unsolved);
}

/* Set the point to y and the right side to F(y) − (1 − t)F(x). Return ‖F(y)‖². */
static vec go_to_trial(const Model *model, const Batch *batch, const Group *group, vec t,
                       bool corrected) {
  vec *point = batch->point, *right = batch->right, block[LANES];
  int length = batch->length;
  for (size_t k = 0; k < LANES; k++) {
    vec *x = row_of(batch->x, length, group->lane[k]);
    vec *delta = row_of(batch->delta, length, group->lane[k]);
    vec *kept = row_of(batch->kept, length, group->lane[k]);
    for (size_t at = 0; at < length / LANES; at++)
      point[at * LANES + k] = x[at] + (corrected ? t[k] * delta[at] + kept[at] : t[k] * delta[at]);
  }
  for (size_t at = 0; at < length; at += LANES) transpose(point + at);
  assemble_fetching(model, point, right, NULL, after_assembly(batch, group, &(Soon){0}));
  vec square = squared_length(right, model->size);
  const Rows residuals = rows_of(group, batch->residual, length);
  for (size_t at = 0; at < length / LANES; at++, right += LANES) {
    read_block(residuals, at, block);
    UNROLLED for (int k = 0; k < LANES; k++) right[k] -= (1.0 - t) * block[k];
  }
  return square;
}

static void end_trial(const Model *model, const Batch *batch, const Group *group, const Group *next,
                      vec failure, vec square, double *measures, int count) {
  gather(group, batch->delta, batch->length, batch->right);
  const Soon *soon = after_trial(batch, group, next, &(Soon){0});
  measure(model, batch, group, batch->right, failure, square, measures, count, soon);
  scatter(group, batch->error, batch->length, batch->d);
}

INLINE vec failure_of(const Model *model, const vec *d) {
  return pick(all_finite(d, model->free), ZERO, SPREAD((double)NON_FINITE));
}

static void trial_in_single(const Model *model, const Batch *batch, List list, const double *steps,
                            bool corrected, double *measures) {
  Pair pair, next;
  for (bool goes_on = next_pair(&list, batch, &pair); goes_on; pair = next) {
    if (!(goes_on = next_pair(&list, batch, &next))) next.groups[1].count = 0;
    vec squares[2], scales[2], sizes[2], t;
    for (int h = 0; h < 2; h++) {
      const Group *group = pair.groups + h;
      for (int k = 0; k < LANES; k++)
        t[k] = steps[group->place[k]], scales[h][k] = batch->scale[group->lane[k]];
      if (group->count) squares[h] = go_to_trial(model, pair.batches + h, group, t, corrected);
      sizes[h] = narrow_right(model, pair.batches + h, h);
    }
    substitute_singles(model, batch, pair.groups);
    for (int h = 0; h < 2 && pair.groups[h].count; h++) {
      widen(model, batch, h, scales[h], sizes[h]);
      end_trial(model, pair.batches + h, pair.groups + h, next.groups + h,
                failure_of(model, batch->d), squares[h], measures, list.count);
    }
  }
}

/* The prescribed rows are linear, so a correction is zero there. A lane whose rounded factors are
   not trusted is factorised again, and its solve is checked like an update's. */
bool trial(const Model *model, const Batch *batch, const int64_t *lanes, int count,
           const double *steps, bool corrected, double *measures) {
  Group group, next;
  mask unsolved = ZERO != ZERO;
  trial_in_single(model, batch, (List){lanes, count}, steps, corrected, measures);
  for (int trusted = UNTRUSTED; trusted <= ROUNDED; trusted++) {
    List list = {lanes, count};
    for (next_group(&list, batch->factors, trusted, &group); group.count; group = next) {
      next_group(&list, batch->factors, trusted, &next);
      vec t, failure;
      for (int k = 0; k < LANES; k++) t[k] = steps[group.place[k]];
      if (!trusted) {
        gather_iterates(batch, &group);
        assemble(model, batch->point, batch->right, batch->matrix);
      }
      vec square = go_to_trial(model, batch, &group, t, corrected);
      if (trusted) {
        set_negated(model, batch->right, batch->d);
        substitute_rounded(model, batch, &group, batch->d);
        failure = failure_of(model, batch->d);
      } else {
        failure = solve(model, batch, batch->count);
        unsolved |= failure == NEEDS_PIVOTING;
      }
      end_trial(model, batch, &group, &next, failure, square, measures, count);
    }
  }
  return any(unsolved);
}

void keep(const Batch *batch, const int64_t *lanes, int count, bool accumulate) {
  for (int k = 0, length = batch->length; k < count; k++) {
    vec *kept = row_of(batch->kept, length, lanes[k]);
    vec *error = row_of(batch->error, length, lanes[k]);
    for (int i = 0; i < length / LANES; i++) kept[i] = accumulate ? kept[i] + error[i] : error[i];
  }
}

/* Set the rows of `residuals` to F(x), and multiply those of `changes` by |J(x)|. */
void balance(const Model *model, const Batch *batch, const int64_t *lanes, int count,
             double *residuals, double *changes) {
  Group group;
  for (List list = {lanes, count}; next_group(&list, NULL, true, &group);) {
    gather_iterates(batch, &group);
    assemble(model, batch->point, batch->right, batch->matrix);
    for (int k = 0; k < LANES; k++) group.lane[k] = group.place[k];
    scatter(&group, residuals, batch->length, batch->right);
    gather(&group, changes, batch->length, batch->point);
    for (int i = 0; i < model->size; i++)
      batch->right[i] = i < model->free ? ZERO : batch->point[i];
    for (int i = 0; i < model->free; i++)
      EACH_IN_JACOBIAN_ROW(*model, i)
        batch->right[i] += magnitude(AT(batch->matrix, model->row_entries[k].slot)) *
                           AT(batch->point, model->row_entries[k].column);
    scatter(&group, changes, batch->length, batch->right);
  }
}
