/* A highway controller, made by cacc. It is C99, and needs only <math.h> and <string.h>.
 *
 * Call controller_reset on engaging, and then controller_step every 0.1 s.
 * All values are float, in SI units. Never compile it with -ffast-math, which assumes away NaN.
 */
#ifndef CONTROLLER_H
#define CONTROLLER_H

#ifdef __cplusplus
extern "C" {
#endif

#define CONTROLLER_PERIOD_S 0.1f

/* Indices into `observation`, each with its unit and the range that it was trained for. */
#define CONTROLLER_OBSERVATION_COUNT 10
#define CONTROLLER_OBSERVATION_GAP 0 /* m */
#define CONTROLLER_OBSERVATION_GAP_MIN (0.0f)
#define CONTROLLER_OBSERVATION_GAP_MAX (200.0f)
#define CONTROLLER_OBSERVATION_SPEED 1 /* m/s */
#define CONTROLLER_OBSERVATION_SPEED_MIN (0.0f)
#define CONTROLLER_OBSERVATION_SPEED_MAX (40.0f)
#define CONTROLLER_OBSERVATION_LEAD_SPEED 2 /* m/s */
#define CONTROLLER_OBSERVATION_LEAD_SPEED_MIN (0.0f)
#define CONTROLLER_OBSERVATION_LEAD_SPEED_MAX (40.0f)
#define CONTROLLER_OBSERVATION_ACCEL 3 /* m/s^2 */
#define CONTROLLER_OBSERVATION_ACCEL_MIN (-8.0f)
#define CONTROLLER_OBSERVATION_ACCEL_MAX (2.0f)
#define CONTROLLER_OBSERVATION_LEAD_ACCEL 4 /* m/s^2 */
#define CONTROLLER_OBSERVATION_LEAD_ACCEL_MIN (-8.0f)
#define CONTROLLER_OBSERVATION_LEAD_ACCEL_MAX (2.0f)
#define CONTROLLER_OBSERVATION_LEAD_COMMAND 5 /* m/s^2 */
#define CONTROLLER_OBSERVATION_LEAD_COMMAND_MIN (-8.0f)
#define CONTROLLER_OBSERVATION_LEAD_COMMAND_MAX (2.0f)
#define CONTROLLER_OBSERVATION_MESSAGE_AGE 6 /* s */
#define CONTROLLER_OBSERVATION_MESSAGE_AGE_MIN (0.0f)
#define CONTROLLER_OBSERVATION_MESSAGE_AGE_MAX (10.0f)
#define CONTROLLER_OBSERVATION_SET_SPEED 7 /* m/s */
#define CONTROLLER_OBSERVATION_SET_SPEED_MIN (0.0f)
#define CONTROLLER_OBSERVATION_SET_SPEED_MAX (40.0f)
#define CONTROLLER_OBSERVATION_TIME_GAP 8 /* s */
#define CONTROLLER_OBSERVATION_TIME_GAP_MIN (1.2f)
#define CONTROLLER_OBSERVATION_TIME_GAP_MAX (2.2f)
#define CONTROLLER_OBSERVATION_LAST_COMMAND 9 /* m/s^2 */
#define CONTROLLER_OBSERVATION_LAST_COMMAND_MIN (-8.0f)
#define CONTROLLER_OBSERVATION_LAST_COMMAND_MAX (2.0f)

/* Indices into `outputs`, each with its unit and its limits. */
#define CONTROLLER_OUTPUT_COUNT 4
#define CONTROLLER_OUTPUT_COMMAND 0 /* m/s^2 */
#define CONTROLLER_OUTPUT_COMMAND_MIN (-8.0f)
#define CONTROLLER_OUTPUT_COMMAND_MAX (2.0f)
#define CONTROLLER_OUTPUT_GUARD_ACTIVE 1 /* no unit */
#define CONTROLLER_OUTPUT_GUARD_ACTIVE_MIN (0.0f)
#define CONTROLLER_OUTPUT_GUARD_ACTIVE_MAX (1.0f)
#define CONTROLLER_OUTPUT_TAKEOVER 2 /* no unit */
#define CONTROLLER_OUTPUT_TAKEOVER_MIN (0.0f)
#define CONTROLLER_OUTPUT_TAKEOVER_MAX (1.0f)
#define CONTROLLER_OUTPUT_INTENT 3 /* m/s^2 */
#define CONTROLLER_OUTPUT_INTENT_MIN (-8.0f)
#define CONTROLLER_OUTPUT_INTENT_MAX (2.0f)

/* All that one vehicle keeps between steps. */
typedef struct {
    float values[21];
} controller_state;

void controller_reset(controller_state *state);

void controller_step(controller_state *state, const float observation[], float outputs[]);

/* 0 if the stored examples come out right, and otherwise how many do not. */
int controller_self_test(void);

#ifdef __cplusplus
}
#endif

#endif
