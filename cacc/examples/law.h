/* What cacc.evaluate gives a control law in C. It supplies this header itself. */
#ifndef LAW_H
#define LAW_H

#define LAW_MEMORY 32 /* floats that a law may keep for one vehicle; all are 0 on engaging */

typedef struct {
    float gap, speed, lead_speed, accel;
    float lead_accel, lead_command, message_age;
    float set_speed, time_gap, last_command;
    float lead_stop_distance, lead_brake; /* 0 without a link */
    float period_s;
} law_readings;

#endif
