/* The self-test, and then a drive up a hill behind a leader who stops hard.
 * For a controller with a link, the leader is its partner. The guard alone is asked for full throttle. */
#include <math.h>

#include "board.h"
#include "controller.h"

#define T CONTROLLER_PERIOD_S

/* A short gap leaves no room for a vehicle unlike the file's, so set LAG_S to yours. */
#ifdef CONTROLLER_HARDEST_BRAKE
#define LAG_S (CONTROLLER_QUIET_S + 0.25f) /* as in the shipped fleets */
#define DELAY_STEPS ((uint32_t)(CONTROLLER_QUIET_S / T + 0.5f))
#else
#define LAG_S 0.4f
#define DELAY_STEPS 0u
#endif

#ifdef CONTROLLER_OBSERVATION_REQUEST
#define SHORTEST_S 2.5f
#define LONGEST_S 2.5f
#else
#define SHORTEST_S CONTROLLER_OBSERVATION_TIME_GAP_MIN
#define LONGEST_S CONTROLLER_OBSERVATION_TIME_GAP_MAX
#endif

int main(void)
{
    const float hill = -0.3f, time_gap_s = SHORTEST_S;
    float speed = 20, lead_speed = 20, gap = 10 + time_gap_s * speed, least_gap = gap;
    float drive = -hill, command = -hill, under_way[DELAY_STEPS + 1];
    uint32_t counted = 0, most = 0, steps = 0, takeovers = 0, linked = 0;
    const int wrong = controller_self_test();
    controller_state state;

#ifdef CONTROLLER_HARDEST_BRAKE
    gap = least_gap = LONGEST_S * speed; /* the short gap needs a partner first */
#endif
    for (uint32_t at = 0; at < DELAY_STEPS + 1; at++) under_way[at] = command;
    controller_reset(&state);
    for (; steps * T < 50; steps++) {
        const float accel = speed > 0 ? drive + hill : fmaxf(drive + hill, 0);
        const float lead_accel = steps * T > 25 && lead_speed > 0 ? -3.5f : 0;
        float observation[CONTROLLER_OBSERVATION_COUNT] = {
            [CONTROLLER_OBSERVATION_GAP] = gap,
            [CONTROLLER_OBSERVATION_SPEED] = speed,
            [CONTROLLER_OBSERVATION_LEAD_SPEED] = lead_speed,
            [CONTROLLER_OBSERVATION_ACCEL] = accel,
#ifdef CONTROLLER_OBSERVATION_MESSAGE_AGE
            [CONTROLLER_OBSERVATION_MESSAGE_AGE] = CONTROLLER_OBSERVATION_MESSAGE_AGE_MAX, /* none */
#endif
#ifdef CONTROLLER_OBSERVATION_REQUEST
            [CONTROLLER_OBSERVATION_REQUEST] = speed < 24 ? CONTROLLER_OBSERVATION_REQUEST_MAX : 0,
#else
            [CONTROLLER_OBSERVATION_SET_SPEED] = 24,
            [CONTROLLER_OBSERVATION_TIME_GAP] = time_gap_s,
#endif
            [CONTROLLER_OBSERVATION_LAST_COMMAND] = command,
        };
#ifdef CONTROLLER_HARDEST_BRAKE
        /* It pairs after the first step, and then hears a message in each period. */
        if (steps > 0) {
            const float brake = CONTROLLER_HARDEST_BRAKE;
#ifdef CONTROLLER_OBSERVATION_LEAD_ACCEL
            observation[CONTROLLER_OBSERVATION_LEAD_ACCEL] = lead_accel;
            observation[CONTROLLER_OBSERVATION_LEAD_COMMAND] = lead_accel;
#endif
            observation[CONTROLLER_OBSERVATION_MESSAGE_AGE] = 0;
            observation[CONTROLLER_OBSERVATION_LEAD_STOP_DISTANCE] =
                lead_speed * (DELAY_STEPS * T + LAG_S / 2 + lead_speed / (2 * (brake - hill)));
            observation[CONTROLLER_OBSERVATION_LEAD_BRAKE] = brake;
        }
#endif
        float outputs[CONTROLLER_OUTPUT_COUNT];
        const uint32_t before = instructions();
        controller_step(&state, observation, outputs);
        const uint32_t taken = instructions() - before;
        counted += taken;
        most = taken > most ? taken : most;
        command = outputs[CONTROLLER_OUTPUT_COMMAND];
        takeovers += outputs[CONTROLLER_OUTPUT_TAKEOVER] > 0;
#ifdef CONTROLLER_OUTPUT_LINKED
        linked += outputs[CONTROLLER_OUTPUT_LINKED] > 0;
#endif

        /* In a vehicle, the command goes to the actuators here. */
        under_way[steps % (DELAY_STEPS + 1)] = command;
        drive += (under_way[(steps + 1) % (DELAY_STEPS + 1)] - drive) * T / LAG_S;
        speed = fmaxf(speed + accel * T, 0);
        lead_speed = fmaxf(lead_speed + lead_accel * T, 0);
        gap += (lead_speed - speed) * T;
        least_gap = fminf(least_gap, gap);
    }
    report("Wrong examples in the self-test: ", wrong);
    report("Least gap (cm): ", (uint32_t)(100 * fmaxf(least_gap, 0)));
    report("Takeovers: ", takeovers);
    report("Linked steps (%): ", 100 * linked / steps);
    report("Instructions in a step: ", counted / steps);
    report("Instructions in the longest step: ", most);
    report("Stack (bytes): ", stack_bytes());
    return wrong || takeovers || least_gap < 0.4f || speed > 0.1f;
}
