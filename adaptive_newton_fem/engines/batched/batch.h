/* The interface to Python, which reads this file too. Free unknowns come first, in the order of
   elimination; prescribed ones follow. */

/* The cells or facets of one integral. */
typedef struct {
  int count;
  const int *dofs;   /* for each entity, its unknowns */
  const int *slots;  /* for each entity, where its matrix entries go */
  const int *facets; /* for each entity, its index within its cell */
  const double *coordinates, *coefficients, *constants;
} Integral;

/* A matrix that is the same for all lanes, in compressed rows. */
typedef struct {
  const int *starts, *columns;
  const double *values;
} Shared;

/* Columns of the factors with one pattern, stored as a dense panel, row by row. */
typedef struct {
  int first, width, below; /* columns, and rows under the diagonal block */
  int panel, rows, targets; /* offsets into the factor, Model.panel_rows and Model.targets */
  int ready, slots_ready;   /* how much of the factor, and how many slots, it needs in place */
} Supernode;

typedef struct {
  int size, free, slot_count, factor_size, supernode_count;
  const Integral *integrals;
  const double *prescribed;
  /* The free rows of the Jacobian, compressed; an entry names its slot. */
  const int *row_starts, *row_columns, *row_slots;
  /* What the kernels leave out: a part of each slot, and of the residual's row i
     load[i] + Σ linear[i, j] u[j] + Σ differences[i, j] (u[j] − u[i]). */
  const double *load, *constant_matrix;
  Shared linear, differences;
  Shared norm; /* its lower triangle, with half its diagonal */
  const Supernode *supernodes;
  const int *panel_rows;
  const int *targets;      /* where each entry of each supernode's update goes */
  const int *slot_targets; /* where each slot goes */
} Model;

/* Each vector has one block for each group of lanes, unless said otherwise. */
typedef struct {
  int groups;
  int keeps_factors; /* if not, the next five vectors have one block, which all groups use */
  vec *residual, *matrix, *factor, *right, *error;
  vec *x, *delta, *kept;
  vec *point, *work, *scaled; /* scratch space */
  vec *measures;              /* the rows of lanes.Measures */
} Batch;

/* Each entity's terms of one dependence, where its unknowns have the given values. */
void tabulate(const Integral *, int index, int dependence, const double *values, double *out);
void assemble(const Model *, const vec *x, vec *residual, vec *matrix);
void assemble_group(const Model *, const Batch *, int group);
void factorise(const Model *, const vec *matrix, vec *factor, vec *scaled, vec *b);
void substitute_forward(const Model *, const vec *factor, vec *b);
void substitute_backward(const Model *, const vec *factor, vec *b);
void linearise(const Model *, const Batch *, const bool *active);
void trial(const Model *, const Batch *, const double *t, bool corrected, const bool *active);
void keep(const Model *, const Batch *, const bool *chosen, bool accumulate);
void advance(const Model *, const Batch *, const double *t, const bool *corrected,
             const bool *active);
