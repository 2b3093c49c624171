/* Written against the header beside it: follow a slower car for a minute, and print the end. */
#include <controller.h>
#include <stdio.h>

int main(void) {
    controller_state state;
    float in[CONTROLLER_OBSERVATION_COUNT] = {0}, out[CONTROLLER_OUTPUT_COUNT] = {0};
    float gap = 50, speed = 22, accel = 0, alarms = 0;
    int step;

    controller_reset(&state);
    for (step = 0; step < 60 / CONTROLLER_PERIOD_S; step++) {
        in[CONTROLLER_OBSERVATION_GAP] = gap;
        in[CONTROLLER_OBSERVATION_SPEED] = speed;
        in[CONTROLLER_OBSERVATION_LEAD_SPEED] = 20;
        in[CONTROLLER_OBSERVATION_ACCEL] = accel;
        in[CONTROLLER_OBSERVATION_MESSAGE_AGE] = CONTROLLER_OBSERVATION_MESSAGE_AGE_MAX;
        in[CONTROLLER_OBSERVATION_SET_SPEED] = 30;
        in[CONTROLLER_OBSERVATION_TIME_GAP] = 1.5f;
        in[CONTROLLER_OBSERVATION_LAST_COMMAND] = out[CONTROLLER_OUTPUT_COMMAND];
        controller_step(&state, in, out);
        alarms += out[CONTROLLER_OUTPUT_GUARD_ACTIVE] + out[CONTROLLER_OUTPUT_TAKEOVER];
        accel += (out[CONTROLLER_OUTPUT_COMMAND] - accel) * CONTROLLER_PERIOD_S / 0.4f;
        speed += accel * CONTROLLER_PERIOD_S;
        gap += (20 - speed) * CONTROLLER_PERIOD_S;
    }
    printf("%f %f %f\n", gap, speed, alarms);
    return controller_self_test();
}
