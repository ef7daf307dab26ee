#include "layers.h"

/* A history is looked up by t, so it cannot hold steps that t does not tell apart. */
int rd_layer_enter(rd_batch *b, int lane)
{
    rd_layer *layer = &b->lane[lane].layer;
    if (layer->is_open || b->ode->delays)
        return 0;
    *layer = (rd_layer){.is_open = 1, .start = b->t[lane]};
    b->layers++;
    b->control.rejections[lane] = 1;
    return 1;
}

void rd_layer_leave(rd_batch *b, int lane)
{
    b->layers -= b->lane[lane].layer.is_open;
    b->lane[lane].layer.is_open = 0;
}

void rd_layers_plan_steps(rd_batch *b)
{
    for (int lane = 0; lane < b->ode->lanes; lane++) {
        const rd_layer *layer = &b->lane[lane].layer;
        const double t = b->t[lane];
        const double proposal = b->control.proposal[lane];
        if (proposal > rd_shortest_step(t))
            rd_layer_leave(b, lane);
        if (!layer->is_open)
            continue;
        const double shortest = fmax(rd_shortest_step(layer->elapsed), rd_finest_step(t));
        b->h[lane] = fmax(proposal, shortest);
        const double t_next = layer->start + (layer->elapsed + b->h[lane]);
        b->t_next[lane] = fmin(fmax(t_next, t), b->control.stop[lane]);
    }
}
