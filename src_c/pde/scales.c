/* By default a field is controlled relative to its present size alone, however small that gets.
 * These have an absolute tolerance besides, in the field's own units:
 *
 * - A field that has been well on both sides of zero, and so is no density.
 * - A field that has just left zero. Its early errors are soon outgrown.
 * - The rounding in a right-hand side.
 * - A switch that holds the state at its threshold. Every step crosses it, with an error of h times
 *   the jump that the next step undoes. So steps need be no shorter than those that keep the state
 *   within a few tolerances of the threshold. Longer steps are controlled as ever.
 *
 * rdcore/_pde/scales.py writes the kernel that sizes up the last two. */
#include "scales.h"

#include <float.h>
#include <math.h>

#include "adi.h"
#include "network/nodes.h"
#include "tolerance.h"

/* The kernel's inputs and outputs: first these, and then a group for each field. */
enum { TIME, INPUTS };
enum { LOW, HIGH, PEAK, INPUTS_EACH };
enum { FLOOR, OUTPUTS };
enum { NOISE, JUMP, OUTPUTS_EACH };

#define BOTH_SIGNS 0.01 /* the least ratio of a field's two extremes, for it to be no density */
#define BIRTH 1e3       /* a field that grows by this factor in a step has left zero */
#define STIFF_BIRTH 100 /* what its terms may then add in a step, over its size */
#define NEWBORN 1e-6    /* an age, as a fraction of `first_dt`, up to which any error will do */
#define ROUNDING_GAIN 4 /* how many times an error estimate may magnify a right-hand side's */
#define ROUNDING_RISE 1e4 /* the most by which that is taken to grow in one step */
#define SLIGHT_ERROR 1e-9
#define CALM 1e-3 /* in tolerances */

/* The shortest step over `first_dt`, unless the time is coarsely rounded. */
#define FINE_TIME 1e-6

#define VISIBLE 0.01 /* of what the terms of a right-hand side would add in the first step */
#define LEAST_SIZE 1e-200

#define HELD_STEPS 32    /* at the floor, before a longer step is tried */
#define FLOOR_SLACK 1.25 /* the floor moves a little from step to step */

/* How many times an error estimate may magnify h times a jump. */
#define JUMP_GAIN 4
#define INCREMENT_JUMP_GAIN 24

#define DEEP_TROUGH 1e-10 /* a field's least value over its largest */
#define STEPS_PER_TROUGH_CHECK 8
#define UNRESOLVED 0.05 /* one step's relative error, in a cell that is not followed at all */
#define LOST 0.5        /* the sum of the relative errors at which a trough has no right digit */

static rd_field_scale *scale_of(const rd_run *run, int f) { return run->scales.fields + f; }

static double peak_of(const rd_field_scale *own) { return fmax(own->highest, -own->lowest); }

static double output(const rd_run *run, int f, int which)
{
    const double value = run->scales.outputs[OUTPUTS + f * OUTPUTS_EACH + which];
    return isfinite(value) ? value : 0;
}

double rd_pde_step_floor(const rd_run *run)
{
    const double least = run->scales.has_switches ? run->scales.outputs[FLOOR] : 0;
    return isfinite(least) ? least : 0;
}

static void note_range(rd_field_scale *own, rd_range range)
{
    own->highest = RD_MAX(own->highest, range.high);
    own->lowest = RD_MIN(own->lowest, range.low);
    own->low = range.low;
    own->high = range.high;
    own->size = rd_range_size(range);
}

void rd_pde_scales_restart(rd_run *run)
{
    const int fields = run->system->mesh.fields;
    rd_measure(run->system, &(rd_sum){{run->states[0]}, {1}}, run->ranges, run->ranges + fields);
    for (int f = 0; f < fields; f++)
        note_range(scale_of(run, f), run->ranges[f]);
    if (run->nodes)
        rd_nodes_restart(run);
}

/* Without `ranges`, it takes those after the last step. */
static void run_kernel(const rd_run *run, double t, const rd_range *ranges)
{
    const rd_pde_scales *scales = &run->scales;
    scales->inputs[TIME] = rd_regime_time(run->system->regime, t);
    for (int f = 0; f < run->system->mesh.fields; f++) {
        double *own = scales->inputs + INPUTS + f * INPUTS_EACH;
        own[LOW] = ranges ? ranges[f].low : scale_of(run, f)->low;
        own[HIGH] = ranges ? ranges[f].high : scale_of(run, f)->high;
        own[PEAK] = peak_of(scale_of(run, f));
    }
    const rd_row rows[] = {{scales->outputs, 1}, {scales->inputs, 1}};
    rd_kernel_run(&scales->kernel, rows, scales->scalars, 1, scales->scratch);
}

void rd_pde_sizes_for_increments(const rd_run *run, rd_range *ranges)
{
    run_kernel(run, run->t, ranges);
    for (int f = 0; f < run->system->mesh.fields; f++) {
        const double terms = output(run, f, NOISE) / DBL_EPSILON;
        const double least = fmax(VISIBLE * run->first_dt * terms, LEAST_SIZE);
        ranges[f].high = fmax(rd_range_size(ranges[f]), least);
    }
}

/* A field that is still zero may have an error already, from its rate at the end of the step. */
static double size_of(const rd_run *run, int f)
{
    const double size = rd_range_size(run->ranges[f]);
    const double error = rd_range_size(run->ranges[run->system->mesh.fields + f]);
    return scale_of(run, f)->size > 0 ? size : RD_MAX(size, error);
}

/* Whether the field's last step would have had no error to speak of, had it been as short as h.
 * That tells a jump from a singularity, on the way to which the steps shrink bit by bit. */
static int was_calm(const rd_run *run, int f, double h)
{
    const rd_field_scale *own = scale_of(run, f);
    return own->error_rate * h <= CALM * run->rtol * own->size;
}

static int has_leapt(const rd_run *run, int f)
{
    return size_of(run, f) > BIRTH * scale_of(run, f)->size;
}

/* A leap is no birth if the field's terms have leapt too: then the step is too long for them. */
static int is_being_born(const rd_run *run, int f, double h)
{
    if (!has_leapt(run, f))
        return 0;
    const double terms = output(run, f, NOISE) / DBL_EPSILON;
    const int is_resolved = h * terms <= STIFF_BIRTH * size_of(run, f);
    return scale_of(run, f)->size == 0 || (was_calm(run, f, h) && is_resolved);
}

/* The time from a field's leaving zero to the end of the step, or infinity if that is long. */
static double age_of(const rd_run *run, int f, double h)
{
    const rd_field_scale *own = scale_of(run, f);
    if (is_being_born(run, f, h))
        return h;
    return own->was_born > 0 ? run->t - own->t_birth + h : INFINITY;
}

static double relative_tolerance(const rd_run *run, int f, double h)
{
    const double youth = run->atol[f] > 0 ? 0 : run->first_dt / age_of(run, f, h);
    return youth > 1 ? fmax(run->rtol * sqrt(youth), NEWBORN * youth) : run->rtol;
}

static double absolute_tolerance(const rd_run *run, int f)
{
    const rd_field_scale *own = scale_of(run, f);
    const int has_both_signs = RD_MIN(own->highest, -own->lowest) > BOTH_SIGNS * peak_of(own);
    if (run->atol[f] > 0 || !has_both_signs)
        return run->atol[f];
    return rd_atol_fraction(run->rtol) * peak_of(own);
}

/* The error that a field is allowed, apart from rounding and switches. */
static double tolerance(const rd_run *run, int f, double h)
{
    return size_of(run, f) * relative_tolerance(run, f, h) + absolute_tolerance(run, f);
}

/* The same for each node of a network, with those. `worst_error` explains the arguments. */
static rd_node_tolerance node_tolerance(const rd_run *run, const rd_trial *trial, int f, double h,
                                        double noise, double jumps)
{
    const double least = absolute_tolerance(run, f) + DBL_MIN / DBL_EPSILON;
    const double of_birth = is_being_born(run, f, h) ? tolerance(run, f, h) : 0;
    return (rd_node_tolerance){
        .relative = relative_tolerance(run, f, h) + DBL_EPSILON * trial->rounding_gain,
        .absolute = least + of_birth + jumps * output(run, f, JUMP),
        .noise = run->atol[f] == 0 ? noise : 0,
        .largest = size_of(run, f)};
}

static double jump_gain(const rd_run *run)
{
    for (int f = 0; run->adi && f < run->system->mesh.fields; f++)
        if (run->adi->forms[f] == RD_ADI_INCREMENT || run->adi->forms[f] == RD_ADI_BOUND_INCREMENT)
            return INCREMENT_JUMP_GAIN;
    return JUMP_GAIN;
}

/* The rounding in a right-hand side. That of a trial which has exploded would excuse any error. */
static double rounding_of(const rd_run *run, int f)
{
    const double before = scale_of(run, f)->rounding;
    const double after = output(run, f, NOISE);
    return before > 0 ? fmin(after, ROUNDING_RISE * before) : after;
}

/* Each field passes two tests. Its largest error is held to a fraction of its largest value. The
 * variation of its error over the grid is held to the same fraction of its own variation: a pattern
 * of size 1e-9 on a density of 1 is invisible to the first test, and the steps would skip over its
 * growth. While switches chatter, that variation may be nothing but the chatter.
 *
 * `noise` and `jumps` are the multiples of the kernel's outputs that are allowed. */
static double worst_error(rd_run *run, const rd_trial *trial, double h, double noise, double jumps)
{
    const int fields = run->system->mesh.fields;
    const rd_range *values = run->ranges;
    const rd_range *errors = run->ranges + fields;
    double worst = 0;
    for (int f = 0; f < fields; f++) {
        const double size = rd_range_size(values[f]);
        const double allowed = tolerance(run, f, h);
        double unavoidable = DBL_EPSILON * size * trial->rounding_gain + DBL_MIN / DBL_EPSILON;
        if (noise > 0 && run->atol[f] == 0)
            unavoidable += noise * rounding_of(run, f);
        if (jumps > 0)
            unavoidable += jumps * output(run, f, JUMP);
        double error = rd_range_size(errors[f]) / (allowed + unavoidable);
        if (size > 0 && jumps == 0) {
            const double variation = (values[f].high - values[f].low) / size;
            const double spread = (errors[f].high - errors[f].low) / 2;
            error = fmax(error, spread / (allowed * variation + unavoidable));
        }
        if (run->nodes) {
            const rd_node_tolerance each = node_tolerance(run, trial, f, h, noise, jumps);
            error = fmax(error, rd_nodes_error(run, trial, f, &each));
        }
        if (error > worst) {
            worst = error;
            run->worst_field = f;
        }
    }
    return worst;
}

double rd_pde_error_norm(rd_run *run, const rd_trial *trial, double h)
{
    rd_pde_step_control *control = &run->control;
    const int fields = run->system->mesh.fields;
    rd_measure(run->system, &trial->error, run->ranges, run->ranges + fields);
    for (int f = 0; f < fields; f++)
        if (isnan(run->ranges[fields + f].low)) {
            run->worst_field = f;
            return INFINITY;
        }
    for (int f = 0; f < fields; f++)
        if (scale_of(run, f)->size > 0 && has_leapt(run, f)) {
            run_kernel(run, run->t + h, run->ranges);
            break;
        }
    const double plain = worst_error(run, trial, h, 0, 0);
    if (plain <= 1 && !control->is_noisy && !control->held)
        return plain;
    run_kernel(run, run->t + h / 2, NULL);
    for (int f = 0; f < fields; f++)
        scale_of(run, f)->rounding = output(run, f, NOISE);
    run_kernel(run, run->t + h / 2, run->ranges);
    if (run->nodes)
        rd_nodes_find_rounding(run, run->t + h);
    const int is_held = control->held && h <= FLOOR_SLACK * rd_pde_step_floor(run);
    const double jumps = is_held ? jump_gain(run) * h : 0;
    const double error = worst_error(run, trial, h, ROUNDING_GAIN * h, jumps);
    control->is_noisy = !is_held && error < plain / 2;
    return error;
}

/* Whether a density has swung further below zero than it was above, as in an unstable step. */
static int is_overturned(const rd_run *run, int f)
{
    const rd_field_scale *own = scale_of(run, f);
    const int is_density = -own->lowest < BOTH_SIGNS * own->highest;
    return is_density && run->ranges[f].low < -own->highest;
}

int rd_pde_error_is_harmless(const rd_run *run, double h)
{
    const int f = run->worst_field;
    const double error = rd_range_size(run->ranges[run->system->mesh.fields + f]);
    const int is_young = age_of(run, f, h) < run->first_dt;
    const int is_at_jump = was_calm(run, f, h) && h <= FINE_TIME * run->first_dt;
    if (is_overturned(run, f) && !is_being_born(run, f, h))
        return 0;
    return is_young || is_at_jump || error <= SLIGHT_ERROR * peak_of(scale_of(run, f));
}

double rd_pde_step_at_switches(rd_run *run, double h, double wanted, int is_accepted)
{
    rd_pde_step_control *control = &run->control;
    const double least = rd_pde_step_floor(run);
    if (is_accepted) {
        control->held -= control->held > 0;
        if (!control->held || least == 0)
            return wanted;
        /* Keeping the step spares a multistep method the disturbance of a change. */
        const int is_at_floor = h <= FLOOR_SLACK * least && FLOOR_SLACK * h >= least;
        return fmin(wanted, is_at_floor ? fmin(h * FLOOR_SLACK, fmax(h, least)) : least);
    }
    const int was_held = control->held && h <= FLOOR_SLACK * least;
    if (was_held || wanted > 2 * least)
        return wanted;
    control->held = HELD_STEPS;
    return fmin(h, least);
}

/* Follow a density that was resolved in every cell through a trough in which it is not: one that
 * underflows, or lies so far below the field's largest value that the error test overlooks it. */
static void follow_trough(rd_run *run, const rd_trial *trial, int f)
{
    rd_field_scale *own = scale_of(run, f);
    const rd_range range = run->ranges[f];
    const double size = rd_range_size(range);
    if (range.low > run->rtol * range.high && size > RD_EXTINCT) {
        if (own->trough_error < LOST)
            own->trough_error = 0;
        else if (size > run->rtol * own->highest)
            own->is_lost = 1;
        own->was_resolved = 1;
        return;
    }
    if (own->was_resolved == 0 || own->trough_error >= LOST || size == 0)
        return;
    if (size <= RD_EXTINCT) {
        own->trough_error = LOST;
    } else if (range.low < -BOTH_SIGNS * own->highest) {
        own->was_resolved = 0;
    } else if (run->steps % STEPS_PER_TROUGH_CHECK == 0) {
        const double error = rd_relative_size(run->system, &trial->error, f);
        if (error > UNRESOLVED)
            own->trough_error = LOST;
        else if (range.low < DEEP_TROUGH * range.high)
            own->trough_error += STEPS_PER_TROUGH_CHECK * error;
    }
}

void rd_pde_scales_accept(rd_run *run, const rd_trial *trial, double h)
{
    for (int f = 0; f < run->system->mesh.fields; f++) {
        rd_field_scale *own = scale_of(run, f);
        if (is_being_born(run, f, h)) {
            own->was_born = 1;
            own->t_birth = run->t;
        }
        if (!run->control.forced) /* the steps after a forced one may still feel the jump */
            own->error_rate = rd_range_size(run->ranges[run->system->mesh.fields + f]) / h;
        note_range(own, run->ranges[f]);
        if (run->control.held)
            own->chatter = fmax(own->chatter, JUMP_GAIN * h * output(run, f, JUMP));
        if (run->atol[f] == 0)
            follow_trough(run, trial, f);
    }
}
