/* Moving between a row for each lane, and vectors with the lanes side by side. Rows are aligned,
   and padded to whole registers. */

#if LANES == 8
#define FIRST_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define SECOND_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#elif LANES == 4
#define FIRST_HALVES 0, 4, 1, 5
#define SECOND_HALVES 2, 6, 3, 7
#else
#define FIRST_HALVES 0, 2
#define SECOND_HALVES 1, 3
#endif
#ifdef __clang__
#define ZIP(a, b, halves) __builtin_shufflevector(a, b, halves)
#else
#define ZIP(a, b, halves) __builtin_shuffle(a, b, (mask){halves})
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

INLINE void transpose(vec *block) {
  UNROLLED for (int round = 1; round < LANES; round *= 2) {
    vec zipped[LANES];
    UNROLLED for (int k = 0; k < LANES / 2; k++) {
      zipped[2 * k] = ZIP(block[k], block[k + LANES / 2], FIRST_HALVES);
      zipped[2 * k + 1] = ZIP(block[k], block[k + LANES / 2], SECOND_HALVES);
    }
    UNROLLED for (int k = 0; k < LANES; k++) block[k] = zipped[k];
  }
}

/* Entries `at` to `at` + LANES − 1 of the group's rows. */
INLINE void read_block(const Group *group, double *rows, int length, int at, vec *block) {
  UNROLLED for (int k = 0; k < LANES; k++) block[k] = *row_of(rows + at, length, group->lane[k]);
  transpose(block);
}

INLINE void write_block(const Group *group, double *rows, int length, int at, vec *block) {
  transpose(block);
  UNROLLED for (int k = 0; k < LANES; k++) *row_of(rows + at, length, group->lane[k]) = block[k];
}

static void gather(const Group *group, double *rows, int length, vec *out) {
  for (int at = 0; at < length; at += LANES) {
    vec block[LANES];
    read_block(group, rows, length, at, block);
    UNROLLED for (int k = 0; k < LANES; k++) out[at + k] = block[k];
  }
}

static void scatter(const Group *group, double *rows, int length, const vec *values) {
  for (int at = 0; at < length; at += LANES) {
    vec block[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) block[k] = values[at + k];
    write_block(group, rows, length, at, block);
  }
}

/* Fetch the share of the next group's x and δ that goes with the unknowns `from` to `to` − 1. */
INLINE void fetch_rows(const Batch *batch, size_t next, int from, int to) {
  if (next >= batch->count || batch->length > LONGEST_FETCHED) return;
  const vec *x = row_of(batch->x, batch->length, next);
  const vec *delta = row_of(batch->delta, batch->length, next);
  for (int i = from; i < to; i++) FETCH(x + i), FETCH(delta + i);
}

/* A rounded number is the upper half of a double: as small as a float, but with the whole range. */
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
#define UPPER_HALF 0xFFFFFFFF00000000
#define ROUNDED_BLOCK (2 * LANES)

INLINE bits rounded(vec x) { return ((bits)x + 0x80000000) & UPPER_HALF; }

/* The values themselves are left rounded too. */
static void scatter_rounded(const Group *group, double *rows, int length, vec *values) {
  for (int at = 0; at < length; at += LANES, values += ROUNDED_BLOCK) {
    vec block[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) {
      bits even = rounded(values[2 * k]), odd = rounded(values[2 * k + 1]);
      values[2 * k] = (vec)even, values[2 * k + 1] = (vec)odd;
      block[k] = (vec)(even | odd >> 32);
      FETCH(row_of(rows + at + WINDOW / 2, length, group->lane[k]));
    }
    write_block(group, rows, length, at, block);
  }
}

/* Unpack the whole blocks that hold the numbers `from` to `to` − 1. Return the place of `from`.
   Meanwhile fetch what lies `ahead` in the rows. */
static const vec *gather_rounded(const Group *group, double *rows, int length, int from, int to,
                                 int ahead, vec *window) {
  vec *out = window;
  for (int at = from / ROUNDED_BLOCK * LANES; 2 * at < to; at += LANES) {
    vec block[LANES];
    read_block(group, rows, length, at, block);
    UNROLLED for (int k = 0; k < LANES; k++) {
      FETCH(row_of(rows + at + ahead, length, group->lane[k]));
      *out++ = (vec)((bits)block[k] & UPPER_HALF);
      *out++ = (vec)((bits)block[k] << 32);
    }
  }
  return window + from % ROUNDED_BLOCK;
}
