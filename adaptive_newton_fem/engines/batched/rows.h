/* Moving between a row for each lane, and vectors with the lanes side by side. Rows are aligned,
   and padded to whole registers. */

/* Shuffles of two vectors that take one instruction each. */
#if LANES == 8
#define EVEN_SINGLES 0, 8, 2, 10, 4, 12, 6, 14
#define ODD_SINGLES 1, 9, 3, 11, 5, 13, 7, 15
#define EVEN_PAIRS 0, 1, 4, 5, 8, 9, 12, 13
#define ODD_PAIRS 2, 3, 6, 7, 10, 11, 14, 15
#elif LANES == 4
#define EVEN_SINGLES 0, 4, 2, 6
#define ODD_SINGLES 1, 5, 3, 7
#define EVEN_PAIRS 0, 1, 4, 5
#define ODD_PAIRS 2, 3, 6, 7
#else
#define EVEN_SINGLES 0, 2
#define ODD_SINGLES 1, 3
#define EVEN_PAIRS 0, 1
#define ODD_PAIRS 2, 3
#endif
#ifdef __clang__
#define SHUFFLE(two, choice) __builtin_shufflevector((two)[0], (two)[1], choice)
#else
#define SHUFFLE(two, choice) __builtin_shuffle((two)[0], (two)[1], (mask){choice})
#endif

/* Longer rows would leave the cache again before their turn. */
#define LONGEST_FETCHED 8192

/* The lanes that share the registers for now. If they are too few, the last is repeated. */
typedef struct {
  int64_t lane[LANES];
  int place[LANES]; /* in the caller's list */
  int count;
} Group;

INLINE vec *row_of(double *rows, int length, size_t lane) { return (vec *)(rows + lane * length); }

/* The rows of a group, as a value that can stay in registers. */
typedef struct {
  vec *of[LANES];
} Rows;

INLINE Rows rows_of(const Group *group, double *all, int length) {
  Rows rows;
  UNROLLED for (int k = 0; k < LANES; k++) rows.of[k] = row_of(all, length, group->lane[k]);
  return rows;
}

INLINE void transpose(vec *block) {
  UNROLLED for (int round = 1; round < LANES; round *= 2) {
    vec mixed[LANES];
    UNROLLED for (int k = 0; k < LANES / 2; k++) {
      const vec *two = block + 2 * k;
      mixed[k] = round == 1 ? SHUFFLE(two, EVEN_SINGLES) : SHUFFLE(two, EVEN_PAIRS);
      mixed[k + LANES / 2] = round == 1 ? SHUFFLE(two, ODD_SINGLES) : SHUFFLE(two, ODD_PAIRS);
    }
    UNROLLED for (int k = 0; k < LANES; k++) block[k] = mixed[k];
  }
}

/* A block is LANES entries of each row. */
INLINE void read_block(Rows rows, size_t at, vec *block) {
  UNROLLED for (int k = 0; k < LANES; k++) block[k] = rows.of[k][at];
  transpose(block);
}

INLINE void write_block(Rows rows, size_t at, vec *block) {
  transpose(block);
  UNROLLED for (int k = 0; k < LANES; k++) rows.of[k][at] = block[k];
}

static void gather(const Group *group, double *all, int length, vec *out) {
  const Rows rows = rows_of(group, all, length);
  for (size_t at = 0; at < length / LANES; at++) {
    vec block[LANES];
    read_block(rows, at, block);
    UNROLLED for (int k = 0; k < LANES; k++) *out++ = block[k];
  }
}

static void scatter(const Group *group, double *all, int length, const vec *values) {
  const Rows rows = rows_of(group, all, length);
  for (size_t at = 0; at < length / LANES; at++) {
    vec block[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) block[k] = *values++;
    write_block(rows, at, block);
  }
}

/* Fetch the share of the next group's x and δ that goes with the unknowns `from` to `to` − 1. */
INLINE void fetch_rows(const Batch *batch, size_t next, int from, int to) {
  if (next >= batch->count || batch->length > LONGEST_FETCHED) return;
  const vec *x = row_of(batch->x, batch->length, next);
  const vec *delta = row_of(batch->delta, batch->length, next);
  for (int i = from; i < to; i++) FETCH(x + i), FETCH(delta + i);
}

/* Rows that will soon be needed. Short ones end before the processor would fetch ahead by itself, so
   a loop over the unknowns fetches a vector of each kind in every turn. */
#define KINDS_FETCHED 3
typedef struct {
  Rows kinds[KINDS_FETCHED];
} Soon;

INLINE void fetch_soon(const Soon *soon, size_t i) {
  if (!soon) return;
  UNROLLED for (int k = 0; k < KINDS_FETCHED; k++) FETCH(soon->kinds[k].of[i % LANES] + i / LANES);
}

/* What follows an assembly under a rule with trials: the residual, and the start of the factors. */
static const Soon *after_assembly(const Batch *batch, const Group *group, Soon *soon) {
  if (!batch->rounded_length || batch->length > LONGEST_FETCHED) return NULL;
  *soon = (Soon){{rows_of(group, batch->residual, batch->length),
                  rows_of(group, batch->rounded, batch->rounded_length),
                  rows_of(group, batch->rounded + batch->length, batch->rounded_length)}};
  return soon;
}

/* What follows a trial's measures: its correction, and the point of the next group's. */
static const Soon *after_trial(const Batch *batch, const Group *group, const Group *next,
                               Soon *soon) {
  if (!next->count || batch->length > LONGEST_FETCHED) return NULL;
  *soon = (Soon){{rows_of(group, batch->error, batch->length),
                  rows_of(next, batch->x, batch->length),
                  rows_of(next, batch->delta, batch->length)}};
  return soon;
}

/* A rounded number is the upper half of a double: as small as a float, but with the whole range. */
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
#define UPPER_HALF 0xFFFFFFFF00000000
#define ROUNDED_BLOCK (2 * LANES)

INLINE bits rounded(vec x) { return ((bits)x + 0x80000000) & UPPER_HALF; }

typedef Rows KeptFactors;
INLINE KeptFactors kept_factors(const Batch *batch, const Group *group) {
  return rows_of(group, batch->rounded, batch->rounded_length);
}

/* The values themselves are left rounded too. */
static void scatter_rounded(const Group *group, double *all, int length, vec *values) {
  const Rows rows = rows_of(group, all, length);
  for (size_t at = 0; at < length / LANES; at++, values += ROUNDED_BLOCK) {
    vec block[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) {
      bits even = rounded(values[2 * k]), odd = rounded(values[2 * k + 1]);
      values[2 * k] = (vec)even, values[2 * k + 1] = (vec)odd;
      block[k] = (vec)(even | odd >> 32);
      FETCH(rows.of[k] + at + WINDOW / ROUNDED_BLOCK);
    }
    write_block(rows, at, block);
  }
}

/* Unpack the whole blocks that hold the numbers `from` to `to` − 1. Return the place of `from`.
   Meanwhile fetch the next window in the given direction. */
INLINE const vec *gather_rounded(Rows rows, size_t from, size_t to, int direction, vec *window) {
  vec *out = window;
  for (size_t at = from / ROUNDED_BLOCK; at * ROUNDED_BLOCK < to; at++) {
    vec block[LANES];
    read_block(rows, at, block);
    UNROLLED for (int k = 0; k < LANES; k++) {
      FETCH(rows.of[k] + at + direction * WINDOW / ROUNDED_BLOCK);
      *out++ = (vec)((bits)block[k] & UPPER_HALF);
      *out++ = (vec)((bits)block[k] << 32);
    }
  }
  return window + from % ROUNDED_BLOCK;
}
