/* The layout of the factor. A front's pivots, and then its rows below, are cut into strips of TILE
   rows, of which only the first may have fewer. Each strip is stored column by column. A strip of
   pivots ends with its corner: a lower triangle, row by row, with D⁻¹ on its diagonal.

   L and Uᵀ have one pattern. They are the same for a symmetric matrix; otherwise Uᵀ follows L. */

#define UPPER(size) (SYMMETRIC ? 0 : (size))
#define TRIANGLE(n) ((n) * ((n) + 1) / 2)
#define FIRST_STRIP(rows) (((size_t)(rows) - 1) % TILE + 1)

/* Call a function with a size of 1 to TILE as a constant, so that its vectors stay in registers. */
#define WITH_SIZE(size, function, ...)                  \
  do {                                                  \
    if ((size) > 2) {                                   \
      if ((size) == TILE) function(TILE, __VA_ARGS__);  \
      else if (TILE > 3) function(3, __VA_ARGS__);      \
    } else {                                            \
      if ((size) == 2) function(2, __VA_ARGS__);        \
      else function(1, __VA_ARGS__);                    \
    }                                                   \
  } while (0)
