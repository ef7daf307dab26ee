/* The limit that drift sets on a step that error control chooses. */
#ifndef RD_PDE_COURANT_H
#define RD_PDE_COURANT_H

#include "run.h"

/* The longest step from the run's present state, or infinity. It overwrites `step_lowest`. */
double rd_courant_limit(rd_run *run);

#endif
