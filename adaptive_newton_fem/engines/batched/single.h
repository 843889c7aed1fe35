/* Put before factor.c and substitute.c, this compiles them for twice as many lanes in single
   precision. A vector keeps its size in bytes, so all tables serve both. */
#define vec singles
#define real float
#define factorise factorise_in_single
#define substitute_backward backward_in_single
#define KeptFactors KeptSingles
#define kept_factors kept_singles
#define gather_rounded gather_singles

#define LOWER_HALF 0xFFFFFFFF

/* Eight bytes of a vector hold an even lane and an odd one; those of a row hold two entries. */
typedef struct {
  Rows even, odd;
} KeptSingles;

INLINE KeptSingles kept_singles(const Batch *batch, const Group *pair) {
  Group even, odd;
  for (int k = 0; k < LANES; k++) {
    const int64_t *two = pair[2 * k / LANES].lane + 2 * k % LANES;
    even.lane[k] = two[0], odd.lane[k] = two[1];
  }
  return (KeptSingles){rows_of(&even, batch->rounded, batch->rounded_length),
                       rows_of(&odd, batch->rounded, batch->rounded_length)};
}

static void scatter_singles(KeptSingles rows, int length, const bits *values) {
  for (size_t at = 0; at < length / LANES; at++, values += ROUNDED_BLOCK) {
    doubles even[LANES], odd[LANES];
    UNROLLED for (int k = 0; k < LANES; k++) {
      bits first = values[2 * k], second = values[2 * k + 1];
      even[k] = (doubles)((first & LOWER_HALF) | second << 32);
      odd[k] = (doubles)(first >> 32 | (second & UPPER_HALF));
      FETCH(rows.even.of[k] + at + WINDOW / ROUNDED_BLOCK);
      FETCH(rows.odd.of[k] + at + WINDOW / ROUNDED_BLOCK);
    }
    write_block(rows.even, at, even);
    write_block(rows.odd, at, odd);
  }
}

/* As gather_rounded. */
INLINE const singles *gather_singles(KeptSingles rows, size_t from, size_t to, int direction,
                                     singles *window) {
  singles *out = window;
  for (size_t at = from / ROUNDED_BLOCK; at * ROUNDED_BLOCK < to; at++) {
    doubles even[LANES], odd[LANES];
    read_block(rows.even, at, even);
    read_block(rows.odd, at, odd);
    UNROLLED for (int k = 0; k < LANES; k++) {
      FETCH(rows.even.of[k] + at + direction * WINDOW / ROUNDED_BLOCK);
      FETCH(rows.odd.of[k] + at + direction * WINDOW / ROUNDED_BLOCK);
      *out++ = (singles)(((bits)even[k] & LOWER_HALF) | (bits)odd[k] << 32);
      *out++ = (singles)((bits)even[k] >> 32 | ((bits)odd[k] & UPPER_HALF));
    }
  }
  return window + from % ROUNDED_BLOCK;
}
