/* A right-looking supernodal factorisation A = P D⁻¹ Qᵀ, without pivoting. P and Q are lower
   triangular with one pattern, and are the same where A is symmetric. P's diagonal holds D⁻¹. */

/* With the width known, a row of a panel stays in registers. */
#define WITH_WIDTH(function, ...)                    \
  switch (node->width) {                             \
    case 1: function(1, __VA_ARGS__); break;         \
    case 2: function(2, __VA_ARGS__); break;         \
    case 3: function(3, __VA_ARGS__); break;         \
    case 4: function(4, __VA_ARGS__); break;         \
    case 5: function(5, __VA_ARGS__); break;         \
    case 6: function(6, __VA_ARGS__); break;         \
    case 7: function(7, __VA_ARGS__); break;         \
    default: function(8, __VA_ARGS__);               \
  }
#define UNROLLED _Pragma("GCC unroll 8")

/* AVX-512 has registers for three rows of a panel. Left alone, GCC would load a value that they
   share once for each. */
#ifdef __AVX512F__
#define HELD_ROWS 3
#define IN_REGISTER(x) __asm__("" : "+v"(x))
#else
#define HELD_ROWS 2
#define IN_REGISTER(x)
#endif

/* Finish the first `count` entries of a row, and store them over D as well. */
INLINE void eliminate_row(int width, int count, vec *row, vec *scaled_row, const vec *pivots,
                          const vec *other_scaled) {
  vec entry[8];
  UNROLLED for (int j = 0; j < count; j++) {
    entry[j] = row[j];
    UNROLLED for (int k = 0; k < j; k++) entry[j] -= entry[k] * other_scaled[j * width + k];
    row[j] = entry[j];
    scaled_row[j] = entry[j] * pivots[j * width + j];
  }
}

/* Update the entries of column j in the held rows `from` to `count` − 1, of which `i` is the first. */
INLINE void update_column(int width, int from, int count, int i, int j, vec held[][8],
                          const vec *scaled, const int *targets, vec *factor) {
  vec *entry[HELD_ROWS], sum[HELD_ROWS];
  UNROLLED for (int r = from; r < count; r++) {
    entry[r] = factor + targets[(i + r) * (i + r + 1) / 2 + j];
    sum[r] = *entry[r];
  }
  UNROLLED for (int k = 0; k < width; k++) {
    vec shared = scaled[j * width + k];
    IN_REGISTER(shared);
    UNROLLED for (int r = from; r < count; r++) sum[r] -= held[r][k] * shared;
  }
  UNROLLED for (int r = from; r < count; r++) *entry[r] = sum[r];
}

INLINE void update_rows(int width, int count, int i, const vec *rows, const vec *scaled,
                        const int *targets, vec *factor) {
  vec held[HELD_ROWS][8];
  UNROLLED for (int r = 0; r < count; r++)
    UNROLLED for (int k = 0; k < width; k++) held[r][k] = rows[(i + r) * width + k];
  for (int j = 0; j <= i; j++) update_column(width, 0, count, i, j, held, scaled, targets, factor);
  UNROLLED for (int r = 1; r < count; r++)
    update_column(width, r, count, i, i + r, held, scaled, targets, factor);
}

/* Subtract the lower triangle of rows × scaledᵀ from later supernodes. */
INLINE void update_later(int width, int below, const vec *rows, const vec *scaled,
                         const int *targets, vec *factor) {
  int i = 0;
  for (; i < below % HELD_ROWS; i++) update_rows(width, 1, i, rows, scaled, targets, factor);
  for (; i < below; i += HELD_ROWS) update_rows(width, HELD_ROWS, i, rows, scaled, targets, factor);
}

INLINE void forward(int width, const Supernode *node, const int *rows, const vec *p, vec *b) {
  vec z[8];
  UNROLLED for (int j = 0; j < width; j++) {
    z[j] = b[node->first + j];
    UNROLLED for (int k = 0; k < j; k++) z[j] -= p[j * width + k] * z[k];
    b[node->first + j] = z[j] *= p[j * width + j];
  }
  for (int i = 0; i < node->below; i++) {
    vec sum = b[rows[i]];
    UNROLLED for (int k = 0; k < width; k++) sum -= p[(width + i) * width + k] * z[k];
    b[rows[i]] = sum;
  }
}

INLINE void factorise_supernode(int width, const Model *model, const Supernode *node, vec *factor,
                                vec *scaled_p, vec *b) {
  int height = width + node->below, block = width * width;
  vec *p = factor + node->panel, *q = p + UPPER(model);
  vec *scaled_q = scaled_p + (SYMMETRIC ? 0 : height * width);
  UNROLLED for (int i = 0; i < width; i++) {
    eliminate_row(width, i, p + i * width, scaled_p + i * width, p, scaled_q);
    if (!SYMMETRIC) eliminate_row(width, i, q + i * width, scaled_q + i * width, p, scaled_p);
    vec pivot = p[i * width + i];
    UNROLLED for (int k = 0; k < i; k++) pivot -= p[i * width + k] * scaled_q[i * width + k];
    p[i * width + i] = 1.0 / pivot;
  }
  for (int i = width; i < height; i++) {
    eliminate_row(width, width, p + i * width, scaled_p + i * width, p, scaled_q);
    if (!SYMMETRIC) eliminate_row(width, width, q + i * width, scaled_q + i * width, p, scaled_p);
  }
  forward(width, node, model->panel_rows + node->rows, p, b);
  const int *target = model->targets + node->targets;
  update_later(width, node->below, p + block, scaled_q + block, target, factor);
  if (!SYMMETRIC)
    update_later(width, node->below, q + block, scaled_p + block, target, factor + UPPER(model));
}

/* Factorise, and substitute forward in b. Each panel is filled, finished and used while it is in
   the cache, since the whole factor is not. */
void factorise(const Model *model, const vec *matrix, vec *factor, vec *scaled, vec *b) {
  int ready = 0, slot = 0;
  for (int s = 0; s < model->supernode_count; s++) {
    const Supernode *node = model->supernodes + s;
    for (; ready < node->ready; ready++) factor[ready] = factor[ready + UPPER(model)] = ZERO;
    for (; slot < node->slots_ready; slot++) factor[model->slot_targets[slot]] = matrix[slot];
    WITH_WIDTH(factorise_supernode, model, node, factor, scaled, b)
  }
}

INLINE void backward(int width, const Supernode *node, const int *rows, const vec *p, const vec *q,
                     vec *b) {
  vec sum[8];
  UNROLLED for (int k = 0; k < width; k++) sum[k] = ZERO;
  for (int i = node->below - 1; i >= 0; i--)
    UNROLLED for (int k = 0; k < width; k++) sum[k] += q[(width + i) * width + k] * b[rows[i]];
  UNROLLED for (int j = width - 1; j >= 0; j--) {
    vec x = b[node->first + j] -= sum[j] * p[j * width + j];
    UNROLLED for (int k = 0; k < j; k++) sum[k] += q[j * width + k] * x;
  }
}

void substitute_forward(const Model *model, const vec *factor, vec *b) {
  for (int s = 0; s < model->supernode_count; s++) {
    const Supernode *node = model->supernodes + s;
    WITH_WIDTH(forward, node, model->panel_rows + node->rows, factor + node->panel, b)
  }
}

void substitute_backward(const Model *model, const vec *factor, vec *b) {
  for (int s = model->supernode_count - 1; s >= 0; s--) {
    const Supernode *node = model->supernodes + s;
    const vec *p = factor + node->panel;
    WITH_WIDTH(backward, node, model->panel_rows + node->rows, p, p + UPPER(model), b)
  }
}
