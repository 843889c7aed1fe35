/* A multifrontal factorisation A = L D U, without pivoting. L and Uᵀ have one pattern, and are the
   same where A is symmetric; otherwise Uᵀ follows L, and its fronts follow those of L. The diagonal
   of L holds D⁻¹. The fronts are reused and stay in the cache, and the factor is written once. */

#define UPPER(size) (SYMMETRIC ? 0 : (size))
#define TRIANGLE(n) ((n) * ((n) + 1) / 2)
/* A store to the factor would wait for its cache line, unless that is fetched so far ahead. */
#define AHEAD 96

/* With the width known, a row of a panel stays in registers. */
#define WITH_WIDTH(function, ...)            \
  switch (panel->width) {                    \
    case 1: function(1, __VA_ARGS__); break; \
    case 2: function(2, __VA_ARGS__); break; \
    case 3: function(3, __VA_ARGS__); break; \
    case 4: function(4, __VA_ARGS__); break; \
    case 5: function(5, __VA_ARGS__); break; \
    case 6: function(6, __VA_ARGS__); break; \
    case 7: function(7, __VA_ARGS__); break; \
    default: function(8, __VA_ARGS__);       \
  }

/* AVX-512 has registers for three rows of a panel. Left alone, GCC would load a value that they
   share once for each. */
#ifdef __AVX512F__
#define HELD_ROWS 3
#define IN_REGISTER(x) __asm__("" : "+v"(x))
#else
#define HELD_ROWS 2
#define IN_REGISTER(x)
#endif

INLINE vec *front_row(const Panel *panel, vec *fronts, unsigned row) {
  return fronts + panel->front + row * panel->stride + panel->grows * TRIANGLE(row);
}

/* Finish the first `count` entries of a row into `entries`, and store them over D in the factor. */
INLINE void eliminate_row(int count, const vec *row, vec *entries, vec *factor_row, const vec *l,
                          const vec *other_factor) {
  UNROLLED for (int j = 0; j < count; j++) {
    entries[j] = row[j];
    UNROLLED for (int k = 0; k < j; k++) entries[j] -= entries[k] * other_factor[TRIANGLE(j) + k];
    factor_row[j] = entries[j] * l[TRIANGLE(j) + j];
  }
}

/* Update column j of the held rows `from` to `count` − 1. */
INLINE void update_column(int width, int from, int count, int j, const Panel *panel, vec held[][8],
                          vec **own, vec **target, const vec *scaled, size_t place) {
  vec sum[HELD_ROWS];
  UNROLLED for (int r = from; r < count; r++) sum[r] = ZERO;
  if (panel->carries) {
    UNROLLED for (int r = from; r < count; r++) sum[r] = own[r][width + j];
  }
  if (panel->adds) {
    UNROLLED for (int r = from; r < count; r++) sum[r] += target[r][place];
  }
  UNROLLED for (int k = 0; k < width; k++) {
    vec shared = scaled[j * width + k];
    IN_REGISTER(shared);
    UNROLLED for (int r = from; r < count; r++) sum[r] -= held[r][k] * shared;
  }
  UNROLLED for (int r = from; r < count; r++) target[r][place] = sum[r];
}

/* Finish `count` rows under the diagonal block from the i-th on, and subtract their products with
   the rows of the other factor from the target. */
INLINE void update_rows(int width, int count, int i, const Panel *panel, const int *places,
                        vec *fronts, vec *factor, const vec *l, const vec *other_factor) {
  vec held[HELD_ROWS][8], *own[HELD_ROWS], *target[HELD_ROWS];
  UNROLLED for (int r = 0; r < count; r++) {
    own[r] = front_row(panel, fronts, width + i + r);
    target[r] = fronts + panel->target + TRIANGLE((unsigned)places[i + r]);
    vec *factor_row = factor + TRIANGLE(width) + (i + r) * width;
    UNROLLED for (int k = 0; k < width; k++) __builtin_prefetch(factor_row + k + AHEAD, 1, 2);
    eliminate_row(width, own[r], held[r], factor_row, l, other_factor);
  }
  const vec *scaled = other_factor + TRIANGLE(width);
  for (int j = 0; j <= i; j++)
    update_column(width, 0, count, j, panel, held, own, target, scaled, places[j]);
  UNROLLED for (int r = 1; r < count; r++)
    update_column(width, r, count, i + r, panel, held, own, target, scaled, places[i + r]);
}

INLINE void forward(int width, const Panel *panel, const int *rows, const vec *l, vec *b) {
  vec z[8];
  UNROLLED for (int j = 0; j < width; j++) {
    z[j] = b[panel->first + j];
    UNROLLED for (int k = 0; k < j; k++) z[j] -= *l++ * z[k];
    b[panel->first + j] = z[j] * *l++;
  }
  for (int i = 0, below = panel->below; i < below; i++) {
    vec *entry = b + rows[i], sum = *entry;
    UNROLLED for (int k = 0; k < width; k++) sum -= *l++ * z[k];
    *entry = sum;
  }
}

INLINE void eliminate(int width, const Model *model, const Panel *panel, vec *factor, vec *fronts,
                      vec *b) {
  vec *l = factor + panel->factor, *u = l + UPPER(model->factor_size), entries[8];
  vec *upper_fronts = fronts + UPPER(model->fronts_size);
  UNROLLED for (int i = 0; i < width; i++) {
    if (!SYMMETRIC)
      eliminate_row(i, front_row(panel, upper_fronts, i), entries, u + TRIANGLE(i), l, l);
    const vec *row = front_row(panel, fronts, i);
    eliminate_row(i, row, entries, l + TRIANGLE(i), l, u);
    vec pivot = row[i];
    UNROLLED for (int k = 0; k < i; k++) pivot -= entries[k] * u[TRIANGLE(i) + k];
    l[TRIANGLE(i) + i] = 1.0 / pivot;
  }
  /* Each side needs the other's factor, so that of the second is made ahead. */
  for (int i = 0; !SYMMETRIC && i < panel->below; i++)
    eliminate_row(width, front_row(panel, upper_fronts, width + i), entries,
                  u + TRIANGLE(width) + i * width, l, l);
  const int *places = model->places + panel->rows;
  for (int side = 0; side <= !SYMMETRIC; side++) {
    vec *own_fronts = side ? upper_fronts : fronts, *own = side ? u : l, *other = side ? l : u;
    int i = 0;
    for (; i < panel->below % HELD_ROWS; i++)
      update_rows(width, 1, i, panel, places, own_fronts, own, l, other);
    for (; i < panel->below; i += HELD_ROWS)
      update_rows(width, HELD_ROWS, i, panel, places, own_fronts, own, l, other);
  }
  forward(width, panel, model->rows + panel->rows, l, b);
}

/* Factorise, and substitute forward in b. */
void factorise(const Model *shared, const vec *matrix, vec *factor, vec *fronts, vec *b) {
  const Model copy = *shared, *model = &copy; /* no store can change a copy */
  for (int s = 0, slot = 0, gap = 0; s < model->panel_count; s++) {
    const Panel own = model->panels[s], *panel = &own;
    for (; gap < panel->gaps_end; gap++) {
      vec *entry = fronts + model->gaps[gap];
      *entry = entry[UPPER(model->fronts_size)] = ZERO;
    }
    for (int end = model->slot_ends[s]; slot < end; slot++)
      fronts[model->slot_targets[slot]] += matrix[slot];
    WITH_WIDTH(eliminate, model, panel, factor, fronts, b)
  }
}

INLINE void backward(int width, const Panel *panel, const int *rows, const vec *u, vec *b) {
  vec x[8];
  UNROLLED for (int k = 0; k < width; k++) x[k] = b[panel->first + k];
  for (int i = panel->below - 1; i >= 0; i--) {
    vec known = b[rows[i]];
    const vec *row = u + TRIANGLE(width) + i * width;
    UNROLLED for (int k = width - 1; k >= 0; k--) x[k] -= row[k] * known;
  }
  UNROLLED for (int j = width - 1; j >= 0; j--) {
    b[panel->first + j] = x[j];
    UNROLLED for (int k = 0; k < j; k++) x[k] -= u[TRIANGLE(j) + k] * x[j];
  }
}

/* These two take the panels `from` to `to` − 1, and the factor from where the first one starts. */
static void forward_through(const Model *model, const Panel *from, const Panel *to, const vec *l,
                            vec *b) {
  for (const Panel *panel = from; panel < to; panel++)
    WITH_WIDTH(forward, panel, model->rows + panel->rows, l + (panel->factor - from->factor), b)
}

static void backward_through(const Model *model, const Panel *from, const Panel *to, const vec *u,
                             vec *b) {
  for (const Panel *panel = to; panel-- > from;)
    WITH_WIDTH(backward, panel, model->rows + panel->rows, u + (panel->factor - from->factor), b)
}

void substitute_forward(const Model *model, const vec *factor, vec *b) {
  forward_through(model, model->panels, model->panels + model->panel_count, factor, b);
}

void substitute_backward(const Model *model, const vec *factor, vec *b) {
  const Panel *end = model->panels + model->panel_count;
  backward_through(model, model->panels, end, factor + UPPER(model->factor_size), b);
}

/* Solve with the group's rounded factors, unpacking a few panels at a time. A last, empty panel
   marks the end of the factor. */
static void solve_rounded(const Model *model, const Batch *batch, const Group *group, vec *b) {
  const Panel *first = model->panels, *end = first + model->panel_count, *from, *to;
  int length = batch->rounded_length, upper = UPPER(model->factor_size);
  for (from = first; from < end; from = to) {
    for (to = from + 1; to < end && to[1].factor - from->factor <= WINDOW;) to++;
    const vec *l = gather_rounded(group, batch->rounded, length, from->factor, to->factor,
                                  WINDOW / 2, batch->window);
    forward_through(model, from, to, l, b);
  }
  for (to = end; to > first; to = from) {
    for (from = to - 1; from > first && to->factor - from[-1].factor <= WINDOW;) from--;
    const vec *u = gather_rounded(group, batch->rounded, length, upper + from->factor,
                                  upper + to->factor, -WINDOW / 2, batch->window);
    backward_through(model, from, to, u, b);
  }
}
