/* Error control alone lets a step grow until the shortest waves are as large as the tolerance, and
 * a density that drifts then goes negative. So the step is also held to a Courant number at which
 * the limiter keeps its bounds. rdcore/_pde/courant.py has the formula. */
#include "courant.h"

#include <math.h>

#include "wavefront.h"

double rd_courant_limit(rd_run *run)
{
    rd_system *system = run->system;
    if (!system->courant_program || run->dt > 0)
        return INFINITY;
    const rd_level level = {run->t, {0}};
    rd_wavefront_run(system, &(rd_pass){.program = system->courant_program,
                                        .levels = &level,
                                        .depth = 1,
                                        .state = run->states[0],
                                        .result = system->courant_field,
                                        .lowest = run->step_lowest});
    const double rate = -run->step_lowest[0];
    return rate > 0 ? system->courant_number / rate : INFINITY;
}
