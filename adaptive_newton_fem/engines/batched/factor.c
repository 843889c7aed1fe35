/* A multifrontal factorisation A = L D U, without pivoting. A front is never stored. Each of its
   entries is summed in a register, in a tile with its neighbours: from the matrix, the children's
   updates and the columns to its left. It then goes to the factor, or to the front's own update. */

#define EACH_SIDE UNROLLED for (int side = 0; side <= !SYMMETRIC; side++)
#define OTHER(side) (SYMMETRIC ? 0 : 1 - (side))
/* So many vectors ahead, the factor's places and the matrix's slots are fetched from memory. */
#define FACTOR_AHEAD 96
#define SLOTS_AHEAD 256

/* Left alone, GCC would load a value anew for each use. */
#ifdef __AVX__
#define IN_REGISTER(x) __asm__("" : "+v"(x))
#else
#define IN_REGISTER(x)
#endif

typedef vec Tile[TILE][TILE];
typedef struct {
  int rows, columns;
  bool diagonal; /* then only its lower triangle counts */
} Shape;
#define EACH_ENTRY(shape)                            \
  UNROLLED for (int c = 0; c < (shape).columns; c++) \
    UNROLLED for (int r = (shape).diagonal ? c : 0; r < (shape).rows; r++)

/* One triangle of a front: the lower, or the transposed upper. */
typedef struct {
  vec held[WIDEST * TILE]; /* the present strip of the factor, times D */
  const int *slots;
  vec *factor, *updates;
} Side;

/* The front that is being eliminated. Below, i counts its rows and j its columns. */
typedef struct {
  Side sides[2];
  size_t width, height, first_pivots, first_below;
  const Place *places, *places_end;
  const vec *matrix;
  vec *b, *own_b;
} Work;

/* Updates are stored negated, so that their sums can start from a product. */
INLINE void add_children(Shape shape, Tile sum, real sign, const Work *work, int side, size_t i,
                         size_t j) {
  const vec *updates = work->sides[side].updates;
  for (const Place *child = work->places; child < work->places_end; child += work->height) {
    const vec *row[TILE];
    if (!child[i].row) continue;
    UNROLLED for (int r = 0; r < shape.rows; r++) row[r] = &AT(updates, child[i + r].row);
    EACH_ENTRY(shape) sum[r][c] += sign * AT(row[r], child[j + c].column);
  }
}

INLINE void add_product(Shape shape, Tile sum, real sign, const vec *held, const vec *strip) {
  vec column[TILE];
  UNROLLED for (int r = 0; r < shape.rows; r++) {
    column[r] = held[r];
    IN_REGISTER(column[r]);
  }
  UNROLLED for (int c = 0; c < shape.columns; c++) {
    vec shared = strip[c];
    IN_REGISTER(shared);
    UNROLLED for (int r = shape.diagonal ? c : 0; r < shape.rows; r++)
      sum[r][c] += sign * (column[r] * shared);
  }
}

/* Add the products of the held strip with one of the other factor. Return where that ends. */
INLINE const vec *add_products(Shape shape, Tile sum, real sign, const vec *held,
                               const vec *strip, size_t depth) {
  for (; depth; depth--, held += TILE, strip += shape.columns)
    add_product(shape, sum, sign, held, strip);
  return strip;
}

/* Finish some columns of the strip that lies at `start` in the factor. */
INLINE void factor_tile(int columns, int rows, Work *work, int side, size_t start, size_t i,
                        bool leftmost, size_t j, vec *rest) {
  Shape shape = {rows, columns};
  Side *own = work->sides + side;
  const int *slots = own->slots + start + j * rows;
  Tile sum;
  EACH_ENTRY(shape) sum[r][c] = AT(work->matrix, slots[c * rows + r]);
  add_children(shape, sum, -1, work, side, i, j);
  const vec *corner = work->sides[OTHER(side)].factor + TRIANGLE(j);
  if (!leftmost) corner = add_products(shape, sum, -1, own->held, corner, j);

  vec *held = own->held + j * TILE, *out = own->factor + start + j * rows;
  const vec *b = work->own_b + j;
  UNROLLED for (int c = 0; c < columns; c++) {
    UNROLLED for (int k = 0; k < c; k++) {
      vec shared = corner[TRIANGLE(c) + k];
      UNROLLED for (int r = 0; r < rows; r++) sum[r][c] -= sum[r][k] * shared;
    }
    vec inverse = corner[TRIANGLE(c) + c], known = b[c];
    UNROLLED for (int r = 0; r < rows; r++) {
      FETCH(out + c * rows + r + FACTOR_AHEAD);
      held[c * TILE + r] = sum[r][c];
      out[c * rows + r] = sum[r][c] * inverse;
      if (!side) rest[r] -= sum[r][c] * known;
    }
  }
}

/* Finish a strip of both factors up to column `end`, and substitute forward in its unknowns. */
INLINE void factor_strip(int rows, Work *work, size_t start, size_t i, size_t end,
                         const int *unknowns) {
  vec rest[TILE];
  UNROLLED for (int r = 0; r < rows; r++) rest[r] = AT(work->b, unknowns[r]);
  EACH_SIDE {
    WITH_SIZE(work->first_pivots, factor_tile, rows, work, side, start, i, true, 0, rest);
    for (size_t j = work->first_pivots; j < end; j += TILE)
      factor_tile(TILE, rows, work, side, start, i, false, j, rest);
  }
  UNROLLED for (int r = 0; r < rows; r++) AT(work->b, unknowns[r]) = rest[r];
}

INLINE void factor_corner(int rows, Work *work, bool topmost, size_t i) {
  Shape shape = {rows, rows, true};
  size_t corner = TRIANGLE(i) + i * rows;
  Tile sums[2];
  EACH_SIDE {
    const int *slots = work->sides[side].slots + corner;
    EACH_ENTRY(shape) sums[side][r][c] = AT(work->matrix, slots[TRIANGLE(r) + c]);
    add_children(shape, sums[side], -1, work, side, i, i);
    const vec *strip = work->sides[OTHER(side)].factor + TRIANGLE(i);
    if (!topmost) add_products(shape, sums[side], -1, work->sides[side].held, strip, i);
  }
  vec rest[TILE], *b = work->own_b + i, *out[2];
  EACH_SIDE out[side] = work->sides[side].factor + corner;
  UNROLLED for (int r = 0; r < rows; r++) rest[r] = b[r];
  UNROLLED for (int c = 0; c < rows; c++) {
    vec inverse = 1.0 / sums[0][c][c], known = b[c] = rest[c] * inverse;
    EACH_SIDE out[side][TRIANGLE(c) + c] = inverse;
    UNROLLED for (int r = c + 1; r < rows; r++) {
      rest[r] -= sums[0][r][c] * known;
      EACH_SIDE {
        vec scaled = out[side][TRIANGLE(r) + c] = sums[side][r][c] * inverse;
        UNROLLED for (int s = r; s < rows; s++)
          sums[OTHER(side)][s][r] -= sums[OTHER(side)][s][c] * scaled;
      }
    }
  }
}

APART void factor_later_pivots(Work *work, int first) {
  for (size_t i = work->first_pivots; i < work->width; i += TILE) {
    int unknowns[TILE];
    UNROLLED for (int r = 0; r < TILE; r++) unknowns[r] = (first + i + r) * sizeof(vec);
    factor_strip(TILE, work, TRIANGLE(i), i, i, unknowns);
    factor_corner(TILE, work, false, i);
  }
}

/* Write one tile of the update, and move `strip` and `out` on to the next. */
INLINE void update_tile(int size, bool diagonal, const Work *work, int side, size_t i, size_t j,
                        const vec **strip, vec **out) {
  Shape shape = {diagonal ? size : TILE, size, diagonal};
  Tile sum;
  const vec *held = work->sides[side].held;
  EACH_ENTRY(shape) sum[r][c] = -ZERO;
  add_product(shape, sum, 1, held, *strip);
  *strip = add_products(shape, sum, 1, held + TILE, *strip + size, work->width - 1);
  add_children(shape, sum, 1, work, side, i, j);
  EACH_ENTRY(shape) (*out)[c * TILE + r] = sum[r][c];
  *out += size * TILE;
}

INLINE vec *begin_update_strip(vec *out) {
  UNROLLED for (int r = 0; r < TILE; r++) *out++ = ZERO;
  return out;
}

INLINE void first_strip_below(int rows, Work *work, const int *unknowns, vec **out) {
  size_t width = work->width;
  factor_strip(rows, work, TRIANGLE(width), width, width, unknowns);
  EACH_SIDE {
    const vec *strip = work->sides[OTHER(side)].factor + TRIANGLE(width);
    out[side] = begin_update_strip(out[side]);
    update_tile(rows, true, work, side, width, width, &strip, out + side);
  }
}

APART void later_strips_below(Work *work, const int *unknowns, vec **outs) {
  vec *out[2] = {outs[0], outs[1]};
  size_t start = TRIANGLE(work->width) + work->first_below * work->width;
  unknowns += work->first_below;
  for (size_t i = work->width + work->first_below; i < work->height; i += TILE, unknowns += TILE) {
    factor_strip(TILE, work, start, i, work->width, unknowns);
    start += TILE * work->width;
    EACH_SIDE {
      const vec *strip = work->sides[OTHER(side)].factor + TRIANGLE(work->width);
      out[side] = begin_update_strip(out[side]);
      WITH_SIZE(work->first_below, update_tile, false, work, side, i, work->width, &strip,
                out + side);
      for (size_t j = work->width + work->first_below; j < i; j += TILE)
        update_tile(TILE, false, work, side, i, j, &strip, out + side);
      update_tile(TILE, true, work, side, i, i, &strip, out + side);
    }
  }
}

APART void eliminate(Work *work, const Front *front, const int *unknowns) {
  WITH_SIZE(work->first_pivots, factor_corner, work, true, 0);
  if (front->width > TILE) factor_later_pivots(work, front->first);
  if (!front->below) return;
  vec *out[2] = {0};
  EACH_SIDE out[side] = work->sides[side].updates + front->update;
  WITH_SIZE(work->first_below, first_strip_below, work, unknowns, out);
  if (front->below > TILE) later_strips_below(work, unknowns, out);
}

/* Factorise the matrix, and substitute forward in d. The arithmetic leaves memory idle, so fetch
   the rows of the lanes from `next` on meanwhile. */
void factorise(const Model *model, const Batch *batch, int next) {
  Work work;
  const vec *slot = work.matrix = (vec *)batch->matrix;
  work.b = (vec *)batch->d;
  EACH_SIDE work.sides[side].updates = (vec *)batch->updates + side * model->updates_size;
  for (const Front *front = model->fronts; front->width; front++) {
    for (const vec *end = work.matrix + front[1].slots + SLOTS_AHEAD; slot < end; slot += 8)
      UNROLLED for (int k = 0; k < 8; k++) FETCH(slot + k);
    fetch_rows(batch, next, front->first, front[1].first);
    work.width = front->width, work.height = front->width + front->below;
    work.first_pivots = FIRST_STRIP(front->width), work.first_below = FIRST_STRIP(front->below);
    work.places = model->places + front->places, work.places_end = model->places + front[1].places;
    work.own_b = work.b + front->first;
    EACH_SIDE {
      work.sides[side].slots = model->factor_slots + side * model->factor_size + front->factor;
      work.sides[side].factor = (vec *)batch->factor + side * model->factor_size + front->factor;
    }
    eliminate(&work, front, model->rows + front->rows);
  }
}
