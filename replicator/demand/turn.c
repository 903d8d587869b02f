#include "replicator/demand/turn.h"

#include "common/lock.h"

void turn_init(struct turn *turn)
{
    g_mutex_init(&turn->lock);
    g_cond_init(&turn->ended);
    turn->taken = false;
}

void turn_clear(struct turn *turn)
{
    g_mutex_clear(&turn->lock);
    g_cond_clear(&turn->ended);
}

bool turn_take(struct turn *turn, struct deadline deadline)
{
    hold_mutex(&turn->lock);
    while (turn->taken)
        if (!deadline_wait(deadline, &turn->ended, &turn->lock))
            return false;
    turn->taken = true;
    return true;
}

void turn_end(struct turn *turn)
{
    hold_mutex(&turn->lock);
    turn->taken = false;
    g_cond_broadcast(&turn->ended);
}
