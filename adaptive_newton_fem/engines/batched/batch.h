/* The interface to Python, which reads this file too. Free unknowns come first, in the order of
   elimination; prescribed ones follow. */

/* The cells or facets of one integral. An interior facet has two cells. */
typedef struct {
  int count;
  const int *dofs;         /* for each entity, its unknowns */
  const int *slots;        /* for each entity, where its matrix entries go */
  const int *facets;       /* for each of its cells, its index there */
  const int *permutations; /* and how that cell sees it turned */
  const double *coordinates, *coefficients, *constants;
} Integral;

/* A matrix that is the same for all lanes, in compressed rows. */
typedef struct {
  const int *starts, *columns;
  const double *values;
} Shared;

/* Up to eight columns that are eliminated together. They lie in a front: the dense lower triangle,
   row by row, of the unknowns that they touch. */
typedef struct {
  int first, width, below;  /* columns, and rows under the diagonal block */
  int factor, rows;         /* offsets into the factor, and into Model.rows and Model.places */
  int front, stride, grows; /* its row r starts at front + r·stride + grows·r(r + 1)/2 */
  int target;               /* the front that it updates: its own, or at the end the parent's */
  int carries, adds;        /* whether the rest of its own front, and the target, hold values */
  int gaps_end;
} Panel;

typedef struct {
  int size, free, slot_count, panel_count, factor_size, fronts_size;
  const Integral *integrals;
  const double *prescribed;
  /* The free rows of the Jacobian, compressed; an entry names its slot. */
  const int *row_starts, *row_columns, *row_slots;
  /* What the kernels leave out: a part of each slot, and of the residual's row i
     load[i] + Σ linear[i, j] u[j] + Σ differences[i, j] (u[j] − u[i]). */
  const double *load, *constant_matrix;
  Shared linear, differences;
  Shared norm; /* its lower triangle, with half its diagonal */
  const Panel *panels;
  const int *rows, *places; /* the rows below each panel: as unknowns, and in its target */
  const int *gaps;          /* entries of the fronts to clear, since no first update sets them */
  const int *slot_targets;  /* where each slot goes in the fronts */
  const int *slot_ends;     /* for each panel, where its slots end */
} Model;

typedef struct {
  /* What lasts between calls has a row for each lane, so that any lanes can share a register. */
  int count, length, rounded_length; /* lanes, and doubles in a row; 0 if no factors are kept */
  double *x, *delta, *residual, *error, *kept;
  double *rounded;  /* the factors, to six digits */
  bool *trusted;    /* whether those are good enough for trials */
  double *measures; /* the rows of lanes.Measures */
  /* The lanes that are being worked on, side by side. */
  vec *point, *right, *d, *work, *matrix, *factor, *fronts, *window;
} Batch;

/* Generated for each form. */
void add_residual(const Integral *, const vec *x, vec *residual);
void add_residual_and_jacobian(const Integral *, const vec *x, vec *residual, vec *matrix);
/* Each entity's terms of one dependence, where its unknowns have the values in the first lanes. */
void tabulate(const Integral *, int index, int dependence, const vec *u, int lanes, double *out);

/* factor.c */
void factorise(const Model *, const vec *matrix, vec *factor, vec *fronts, vec *b);
void substitute_forward(const Model *, const vec *factor, vec *b);
void substitute_backward(const Model *, const vec *factor, vec *b);

/* newton.c */
void assemble(const Model *, const vec *x, vec *residual, vec *matrix);
void linearise(const Model *, const Batch *, const bool *active);
void trial(const Model *, const Batch *, const double *t, bool corrected, const bool *active);
void keep(const Batch *, const bool *chosen, bool accumulate);
void advance(const Batch *, const double *t, const bool *corrected, const bool *active);
void balance(const Model *, const Batch *, const bool *chosen, double *residuals, double *changes);
