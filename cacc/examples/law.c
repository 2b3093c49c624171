/* A plain control law: python -m cacc.evaluate vehicles/car law:cacc/examples/law.c:follow */
#include <math.h>

#include "law.h"

#define STANDSTILL_M 3.0f

/* Hold the time gap or the set speed, and add what the hill takes. It returns m/s^2. */
float follow(const law_readings *x, float memory[LAW_MEMORY])
{
    const float gap_error = x->gap - STANDSTILL_M - x->time_gap * x->speed;
    const float following = (0.4f * gap_error + x->lead_speed - x->speed) / x->time_gap;
    const float cruising = fmaxf(0.5f * (x->set_speed - x->speed), -0.8f);
    float *drive = &memory[0], *grade_accel = &memory[1];
    *drive += (x->last_command - *drive) * x->period_s / 0.6f; /* the delay and the lag */
    if (x->speed > 0.6f && fabsf(*drive - x->accel) < 2.0f)
        *grade_accel += (*drive - x->accel - *grade_accel) * x->period_s / 2.0f;
    if (x->speed < 0.6f && x->lead_speed < 0.5f && x->gap < 3 * STANDSTILL_M)
        return *grade_accel - 2.0f; /* holds it on a hill */
    return *grade_accel + fmaxf(fminf(fminf(following, cruising), 1.5f), -3.0f);
}
