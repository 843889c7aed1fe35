/* Solving with the factors of factor.c, whole or rounded. */

/* Take the solved pivots z out of a strip's unknowns. Return where its columns end. */
INLINE const vec *forward_columns(int rows, const vec *l, const vec *z, size_t count, vec *rest) {
  for (const vec *end = z + count; z < end; z++, l += rows) {
    vec known = *z;
    UNROLLED for (int r = 0; r < rows; r++) rest[r] -= l[r] * known;
  }
  return l;
}

INLINE void forward_pivots(int rows, size_t i, const vec **l, vec *z, vec *b) {
  vec rest[TILE];
  UNROLLED for (int r = 0; r < rows; r++) rest[r] = b[i + r];
  const vec *corner = forward_columns(rows, *l, z, i, rest);
  UNROLLED for (int r = 0; r < rows; r++) {
    UNROLLED for (int c = 0; c < r; c++) rest[r] -= *corner++ * rest[c];
    z[i + r] = rest[r];
    b[i + r] = rest[r] * *corner++;
  }
  *l = corner;
}

INLINE void forward_below(int rows, const int *unknowns, const vec **l, const vec *z, size_t width,
                          vec *b) {
  vec rest[TILE];
  UNROLLED for (int r = 0; r < rows; r++) rest[r] = AT(b, unknowns[r]);
  *l = forward_columns(rows, *l, z, width, rest);
  UNROLLED for (int r = 0; r < rows; r++) AT(b, unknowns[r]) = rest[r];
}

/* Take a strip's solved unknowns out of the pivots x. Return where its columns start. */
INLINE const vec *backward_columns(int rows, const vec *u, vec *x, size_t count, const vec *known) {
  for (vec *entry = x + count; entry > x;) {
    u -= rows;
    vec sum = u[rows - 1] * known[rows - 1];
    UNROLLED for (int r = rows - 2; r >= 0; r--) sum += u[r] * known[r];
    *--entry -= sum;
  }
  return u;
}

INLINE void backward_below(int rows, const int *unknowns, const vec **u, vec *x, size_t width,
                           const vec *b) {
  vec known[TILE];
  UNROLLED for (int r = 0; r < rows; r++) known[r] = AT(b, unknowns[r]);
  *u = backward_columns(rows, *u, x, width, known);
}

INLINE void backward_pivots(int rows, size_t i, const vec **u, vec *x) {
  const vec *corner = *u - TRIANGLE(rows);
  vec known[TILE];
  UNROLLED for (int r = 0; r < rows; r++) known[r] = x[i + r];
  UNROLLED for (int r = rows - 1; r >= 0; r--) {
    x[i + r] = known[r];
    UNROLLED for (int c = 0; c < r; c++) known[c] -= corner[TRIANGLE(r) + c] * known[r];
  }
  *u = backward_columns(rows, corner, x, i, known);
}

/* These two take the fronts `from` to `to` − 1, and the factor from where the first one starts. */
APART void forward_through(const Model *model, const Front *from, const Front *to, const vec *l,
                           vec *b) {
  vec z[WIDEST];
  for (const Front *front = from; front < to; front++) {
    size_t width = front->width, below = front->below;
    vec *own = b + front->first;
    WITH_SIZE(FIRST_STRIP(width), forward_pivots, 0, &l, z, own);
    for (size_t i = FIRST_STRIP(width); i < width; i += TILE) forward_pivots(TILE, i, &l, z, own);
    if (!below) continue;
    const int *unknowns = model->rows + front->rows;
    WITH_SIZE(FIRST_STRIP(below), forward_below, unknowns, &l, z, width, b);
    for (size_t i = FIRST_STRIP(below); i < below; i += TILE)
      forward_below(TILE, unknowns + i, &l, z, width, b);
  }
}

APART void backward_through(const Model *model, const Front *from, const Front *to, const vec *u,
                            vec *b) {
  u += to->factor - from->factor;
  for (const Front *front = to; front-- > from;) {
    size_t width = front->width, below = front->below;
    vec *own = b + front->first;
    const int *unknowns = model->rows + front->rows;
    for (; below > TILE; below -= TILE)
      backward_below(TILE, unknowns + below - TILE, &u, own, width, b);
    if (below) WITH_SIZE(below, backward_below, unknowns, &u, own, width, b);
    for (; width > TILE; width -= TILE) backward_pivots(TILE, width - TILE, &u, own);
    WITH_SIZE(width, backward_pivots, 0, &u, own);
  }
}

void substitute_backward(const Model *model, const vec *factor, vec *b) {
  const Front *end = model->fronts + model->front_count;
  backward_through(model, model->fronts, end, factor + UPPER(model->factor_size), b);
}

static void substitute(const Model *model, const vec *factor, vec *b) {
  forward_through(model, model->fronts, model->fronts + model->front_count, factor, b);
  substitute_backward(model, factor, b);
}

/* Solve with the group's rounded factors, unpacking a few fronts at a time. */
static void substitute_rounded(const Model *model, const Batch *batch, const Group *group, vec *b) {
  const Front *first = model->fronts, *end = first + model->front_count, *from, *to;
  const KeptFactors rows = kept_factors(batch, group);
  vec *window = (vec *)batch->window;
  int upper = UPPER(model->factor_size);
  for (from = first; from < end; from = to) {
    for (to = from + 1; to < end && to[1].factor - from->factor <= WINDOW;) to++;
    const vec *l = gather_rounded(rows, from->factor, to->factor, 1, window);
    forward_through(model, from, to, l, b);
  }
  for (to = end; to > first; to = from) {
    for (from = to - 1; from > first && to->factor - from[-1].factor <= WINDOW;) from--;
    const vec *u = gather_rounded(rows, upper + from->factor, upper + to->factor, -1, window);
    backward_through(model, from, to, u, b);
  }
}
