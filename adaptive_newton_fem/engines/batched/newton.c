/* The vector work of a Newton step. Each call packs the listed lanes into registers, so that none
   waits for another. The step rules stay in Python. */

enum { FAILURE, NORM, ALONG, LARGEST, POINT_LARGEST, LANDING, RESIDUAL, MEASURES };
/* No later step removes the error of a last one, which must be below this share of the iterate. */
#define FINAL_ERROR 1e-13
/* A guess whose residual has grown by this factor has been thrown far off. Few come back soon, and
   the others wander until the rounding errors of either precision decide where they end. */
#define FAR_OFF 1e3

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

/* From F(x) in the right side, make that of the update's solve. */
static void set_right_side(const Model *model, const Batch *batch, const Group *group) {
  if (batch->rounded_length) scatter(group, batch->residual, batch->length, batch->right);
  lift(model, batch);
}

static void end_update(const Model *model, const Batch *batch, const Group *group, vec failure,
                       vec square, double *measures, int count) {
  for (int i = model->free; i < model->size; i++) batch->d[i] = -batch->right[i];
  measure(model, batch, group, NULL, failure, square, measures, count, NULL);
  scatter(group, batch->delta, batch->length, batch->d);
}

/* Two groups that share the registers in single precision, each with its own doubles. If the lanes
   are too few, the second is empty and repeats the first. */
typedef struct {
  Group groups[2];
  Batch batches[2];
} Pair;
#define EACH_FILLED(pair) for (int h = 0; h < 2 && (pair).groups[h].count; h++)

static bool next_pair(List *list, const Model *model, const Batch *batch, Pair *pair) {
  if (!next_group(list, batch->factors, SINGLE, pair->groups)) return false;
  Batch *first = pair->batches, *second = first + 1;
  *first = *batch, first->matrix = batch->pair_matrices, *second = *first;
  if (next_group(list, batch->factors, SINGLE, pair->groups + 1)) {
    second->point += batch->length, second->right += batch->length, second->d += batch->length;
    second->matrix += model->slot_count + 2;
  } else {
    pair->groups[1] = pair->groups[0], pair->groups[1].count = 0;
  }
  return true;
}

/* Assemble the residuals at the pair's points, and their Jacobians if asked. */
static void assemble_pair(const Model *model, const Pair *pair, bool with_jacobians) {
  Soon rows[2];
  const Soon *soon[2];
  EACH_GROUP(2) soon[h] = after_assembly(pair->batches, pair->groups + h, rows + h);
  if (soon[0])
    begin_residuals(2, model, pair->batches, soon);
  else
    begin_residuals(2, model, pair->batches, NULL);
  EACH_FILLED(*pair)
    finish_assembly(model, pair->batches + h, with_jacobians ? pair->batches[h].matrix : NULL);
}

/* Lanes whose solves are too poor are left UNTRUSTED. */
static void linearise_in_single(const Model *model, const Batch *batch, List list,
                                double *measures) {
  for (Pair pair; next_pair(&list, model, batch, &pair);) {
    vec squares[2], scales[2], sizes[2];
    float errors[2 * LANES];
    EACH_FILLED(pair) gather_iterates(pair.batches + h, pair.groups + h);
    assemble_pair(model, &pair, true);
    EACH_FILLED(pair) set_right_side(model, pair.batches + h, pair.groups + h);
    square_rights(2, model, pair.batches, squares);
    narrow_rights(model, pair.batches, sizes);
    narrow_matrices(model, pair.batches, scales);
    int next = list.done < list.count ? list.lanes[list.done] : batch->count;
    solve_in_single(model, batch, next, errors);
    if (batch->rounded_length) keep_singles(batch, pair.groups);
    widen(model, pair.batches, scales, sizes);
    EACH_FILLED(pair) {
      const Group *group = pair.groups + h;
      mask faint = has_faint_component(model, pair.batches + h, h, sizes[h]);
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

INLINE bool may_be_single(const Batch *batch, int64_t lane) {
  bool is_far_off = batch->last_residual[lane] > FAR_OFF * batch->first_residual[lane];
  return batch->chances[lane] && batch->precision >= (is_far_off ? SINGLE_FAR_OFF : SINGLE_FIRST);
}

bool linearise(const Model *model, const Batch *batch, const int64_t *lanes, int count,
               double *measures) {
  Group group;
  mask unsolved = ZERO != ZERO;
  for (int k = 0; k < count; k++)
    batch->factors[lanes[k]] = may_be_single(batch, lanes[k]) ? SINGLE : UNTRUSTED;
  linearise_in_single(model, batch, (List){lanes, count}, measures);
  for (List list = {lanes, count}; next_group(&list, batch->factors, UNTRUSTED, &group);) {
    int next = list.done < count ? lanes[list.done] : batch->count;
    gather_iterates(batch, &group);
    assemble_fetching(model, batch, batch->matrix, after_assembly(batch, &group, &(Soon){0}));
    set_right_side(model, batch, &group);
    vec square, failure = solve(model, batch, next);
    square_rights(1, model, batch, &square);
    if (batch->rounded_length) keep_factors(model, batch, &group, failure);
    end_update(model, batch, &group, failure, square, measures, count);
    unsolved |= failure == NEEDS_PIVOTING;
  }
  for (int k = 0; k < count; k++) {
    double residual = batch->last_residual[lanes[k]] = measures[RESIDUAL * count + k];
    if (!batch->first_residual[lanes[k]]) batch->first_residual[lanes[k]] = residual;
  }
  return any(unsolved);
}

/* Set the point to y. */
static void go_to_trial(const Batch *batch, const Group *group, vec t, bool corrected) {
  vec *point = batch->point;
  int length = batch->length;
  for (size_t k = 0; k < LANES; k++) {
    vec *x = row_of(batch->x, length, group->lane[k]);
    vec *delta = row_of(batch->delta, length, group->lane[k]);
    vec *kept = row_of(batch->kept, length, group->lane[k]);
    for (size_t at = 0; at < length / LANES; at++)
      point[at * LANES + k] = x[at] + (corrected ? t[k] * delta[at] + kept[at] : t[k] * delta[at]);
  }
  for (size_t at = 0; at < length; at += LANES) transpose(point + at);
}

/* Take (1 − t)F(x) from the right side. */
static void subtract_residual(const Batch *batch, const Group *group, vec t) {
  const Rows residuals = rows_of(group, batch->residual, batch->length);
  vec *right = batch->right, block[LANES];
  for (size_t at = 0, length = batch->length; at < length / LANES; at++, right += LANES) {
    read_block(residuals, at, block);
    UNROLLED for (int k = 0; k < LANES; k++) right[k] -= (1.0 - t) * block[k];
  }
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
  for (bool goes_on = next_pair(&list, model, batch, &pair); goes_on; pair = next) {
    if (!(goes_on = next_pair(&list, model, batch, &next))) next.groups[1].count = 0;
    vec t[2], squares[2], scales[2], sizes[2];
    EACH_GROUP(2) for (int k = 0; k < LANES; k++) {
      t[h][k] = steps[pair.groups[h].place[k]];
      scales[h][k] = batch->scale[pair.groups[h].lane[k]];
    }
    EACH_FILLED(pair) go_to_trial(pair.batches + h, pair.groups + h, t[h], corrected);
    assemble_pair(model, &pair, false);
    square_rights(2, model, pair.batches, squares);
    EACH_FILLED(pair) subtract_residual(pair.batches + h, pair.groups + h, t[h]);
    narrow_rights(model, pair.batches, sizes);
    substitute_singles(model, batch, pair.groups);
    widen(model, pair.batches, scales, sizes);
    EACH_FILLED(pair)
      end_trial(model, pair.batches + h, pair.groups + h, next.groups + h,
                failure_of(model, pair.batches[h].d), squares[h], measures, list.count);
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
      vec t, square, failure;
      for (int k = 0; k < LANES; k++) t[k] = steps[group.place[k]];
      if (!trusted) {
        gather_iterates(batch, &group);
        assemble(model, batch->point, batch->right, batch->matrix);
      }
      go_to_trial(batch, &group, t, corrected);
      assemble_fetching(model, batch, NULL, after_assembly(batch, &group, &(Soon){0}));
      square_rights(1, model, batch, &square);
      subtract_residual(batch, &group, t);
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
