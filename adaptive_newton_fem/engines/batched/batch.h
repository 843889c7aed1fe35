/* The interface to Python, which reads this file too. Free unknowns come first, in the order of
   elimination; prescribed ones follow. A table marked † holds the offsets of vectors in bytes. */

/* The cells or facets of one integral. An interior facet has two cells. */
typedef struct {
  int count;
  const int *dofs;         /* † for each entity, its unknowns */
  const int *slots;        /* † for each entity, where its matrix entries go */
  const int *facets;       /* for each of its cells, its index there */
  const int *permutations; /* and how that cell sees it turned */
  const double *coordinates, *coefficients, *constants;
} Integral;

/* A matrix that is the same for all lanes, in compressed rows. */
typedef struct {
  const int *starts, *columns; /* † columns */
  const double *values;
} Shared;

/* Columns that are eliminated together. What they add to the unknowns below is their update: a
   lower triangle in strips of TILE rows, each of which starts with a column of zeros. */
typedef struct {
  int first, width, below; /* columns, and rows under the diagonal block */
  int factor, rows;        /* offsets into the factor, and into Model.rows */
  int update, places;      /* offsets into the updates, and into Model.places */
  int slots;               /* the first slot in its columns */
} Front;

/* † An entry of a front lies in a child's update at its row's `row` plus its column's `column`.
   Those of an unknown that the child lacks lead to zeros. Where it lacks a whole strip, the first
   `row` of that is 0. */
typedef struct {
  int row, column;
} Place;

/* † An entry of the Jacobian. */
typedef struct {
  int slot, column;
} Entry;

typedef struct {
  int size, free, slot_count, front_count, factor_size, updates_size;
  const Integral *integrals;
  const double *prescribed;
  /* The free rows of the Jacobian, compressed. */
  const int *row_starts;
  const Entry *row_entries;
  /* What the kernels leave out: a part of each slot, and of the residual's row i
     load[i] + Σ linear[i, j] u[j] + Σ differences[i, j] (u[j] − u[i]). */
  const double *load, *constant_matrix;
  Shared linear, differences; /* rows of the latter, and of the Jacobian, are whole RUNs */
  Shared norm; /* its lower triangle, with half its diagonal */
  const Front *fronts;     /* a last, empty one marks the end */
  const int *rows;         /* † the unknowns below each front */
  const Place *places;     /* for each child of each front, those of the front's unknowns */
  const int *factor_slots; /* † the slot that each entry of the factors starts from */
  /* For single precision: see narrow.h. */
  const double *row_scales, *column_scales, *slot_scales;
  const int *components; /* of the free unknowns */
  int component_count;
  const int *pivots;      /* † the place of each in the factor */
  const int *descendants; /* the unknowns of its subtree, with itself */
} Model;

/* The factors of a lane's last update. */
enum { UNTRUSTED, ROUNDED, SINGLE };

/* Which solves are first tried in single precision. simd_lanes.py has the same names. */
enum { ALL_DOUBLE, SINGLE_FAR_OFF, SINGLE_FIRST };

typedef struct {
  int precision;
  /* What lasts between calls has a row for each lane, so that any lanes can share a register. */
  int count, length, rounded_length; /* lanes, and doubles in a row; 0 if no factors are kept */
  double *x, *delta, *residual, *error, *kept;
  double *rounded;  /* the factors, in four bytes an entry */
  uint8_t *factors; /* what those are: UNTRUSTED ones are not good enough for trials */
  double *scale;    /* of the matrix that SINGLE ones are of */
  uint8_t *chances; /* how many poor solves in a row it may yet have in single precision */
  double *first_residual, *last_residual;
  /* A step that x has yet to take. It waits until x is read, which saves a pass over all rows. */
  bool *due, *due_corrected;
  double *due_t;
  /* The lanes that are being worked on, side by side. The first three have room for two groups. */
  vec *point, *right, *d, *work, *matrix, *factor, *updates, *window;
  vec *pair_matrices; /* for single precision; between uses, both hold the constant part */
  vec *narrow_matrix, *narrow_d; /* floats */
} Batch;

/* Generated for each form. */
void add_residual(const Integral *, const vec *x, vec *residual);
void add_residual_and_jacobian(const Integral *, const vec *x, vec *residual, vec *matrix);
/* Each entity's terms of one dependence, where its unknowns have the values in the first lanes. */
void tabulate(const Integral *, int index, int dependence, const vec *u, int lanes, double *out);

/* factor.c, substitute.c */
void factorise(const Model *, const Batch *, int next);
void substitute_backward(const Model *, const vec *factor, vec *b);

/* single.c. A `pair` is two of rows.h's Groups. `errors` gets an estimate for each lane's solve. */
void factorise_in_single(const Model *, const Batch *, int next);
void substitute_backward_in_single(const Model *, const vec *factor, vec *b);
void solve_in_single(const Model *, const Batch *, int next, float *errors);
void keep_singles(const Batch *, const void *pair);
void substitute_singles(const Model *, const Batch *, const void *pair);

/* linear.c, newton.c. These work on `count` listed lanes, and their other arrays have an entry for each. The
   two that fill in the rows of lanes.Measures return whether some lane NEEDS_PIVOTING. */
void assemble(const Model *, const vec *x, vec *residual, vec *matrix);
bool linearise(const Model *, const Batch *, const int64_t *lanes, int count, double *measures);
bool trial(const Model *, const Batch *, const int64_t *lanes, int count, const double *t,
           bool corrected, double *measures);
void keep(const Batch *, const int64_t *lanes, int count, bool accumulate);
void catch_up(const Batch *, const int64_t *lanes, int count);
void balance(const Model *, const Batch *, const int64_t *lanes, int count, double *residuals,
             double *changes);
