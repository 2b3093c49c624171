/* A 32 t truck as an FMI 2.0 co-simulation unit. It takes a request for acceleration, and has
   what cacc's own model lacks: gear shifts that cut the drive, air brakes, and drag. */
#include <math.h>
#include <stdlib.h>

#include "fmi2FunctionTypes.h"

#define STEP_S 0.005
#define MASS_KG 32000.0
#define ASSUMED_MASS_KG 30000.0 /* what the engine's control unit takes it to be */
#define POWER_W 330000.0
#define DRAG 3.6 /* N / (m/s)^2 */
#define ROLLING 0.006
#define GRAVITY 9.81
#define SHIFT_S 0.5
#define ENGINE_LAG_S 0.3
#define FILL_S 0.35
#define VENT_S 0.25
#define FULL_BAR 8.0
#define BRAKE_PER_BAR 0.82 /* m/s^2 */
#define DELAY_STEPS 40     /* the bus, and the air in the lines */
#define GEARS 6

static const double TOP_MPS[GEARS] = {3.5, 6.5, 10.5, 15.0, 20.0, 30.0};

enum { REQUEST, GRADE_PERCENT, SPEED_KMH, ACCEL, GEAR, PRESSURE_BAR, VARIABLES };

typedef struct {
  double value[VARIABLES], requests[DELAY_STEPS], speed, drive_n, shifting_s, owed_s;
  int gear, oldest;
} Truck;

static void shift(Truck *t) {
  int up = t->gear + 1 < GEARS && t->speed > TOP_MPS[t->gear];
  int down = t->gear > 0 && t->speed < 0.8 * TOP_MPS[t->gear - 1];
  t->shifting_s = up || down ? SHIFT_S : t->shifting_s - STEP_S;
  t->gear += up - down;
}

static void step(Truck *t) {
  double *v = t->value, asked = t->requests[t->oldest];
  t->requests[t->oldest] = v[REQUEST];
  t->oldest = (t->oldest + 1) % DELAY_STEPS;
  shift(t);

  /* The engine gives its full power over the upper part of each gear. */
  double most_n = POWER_W / fmax(t->speed, 0.7 * TOP_MPS[t->gear]);
  double wanted_n = fmin(fmax(asked, 0) * ASSUMED_MASS_KG, most_n);
  t->drive_n += ((t->shifting_s > 0 ? 0 : wanted_n) - t->drive_n) * STEP_S / ENGINE_LAG_S;
  double rise = fmin(fmax(-asked, 0) * 1.03 / BRAKE_PER_BAR, FULL_BAR) - v[PRESSURE_BAR];
  v[PRESSURE_BAR] += rise * STEP_S / (rise > 0 ? FILL_S : VENT_S);

  double accel = (t->drive_n - DRAG * t->speed * t->speed) / MASS_KG -
                 BRAKE_PER_BAR * v[PRESSURE_BAR] - GRAVITY * (ROLLING + v[GRADE_PERCENT] / 100);
  double speed = fmax(t->speed + accel * STEP_S, 0); /* a hill holder stops it rolling back */
  v[ACCEL] = (speed - t->speed) / STEP_S;
  v[SPEED_KMH] = 3.6 * (t->speed = speed);
  v[GEAR] = t->gear + 1;
}

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

EXPORT fmi2Status fmi2DoStep(Truck *t, fmi2Real now_s, fmi2Real step_s, fmi2Boolean final) {
  for (t->owed_s += step_s; t->owed_s > STEP_S / 2; t->owed_s -= STEP_S) step(t);
  return fmi2OK;
}

EXPORT fmi2Status fmi2SetReal(Truck *t, const fmi2ValueReference *at, size_t n, const fmi2Real *x) {
  for (size_t i = 0; i < n; i++) {
    if (at[i] > GRADE_PERCENT) return fmi2Error;
    t->value[at[i]] = x[i];
  }
  return fmi2OK;
}

EXPORT fmi2Status fmi2GetReal(Truck *t, const fmi2ValueReference *at, size_t n, fmi2Real *x) {
  for (size_t i = 0; i < n; i++) {
    if (at[i] >= VARIABLES) return fmi2Error;
    x[i] = t->value[at[i]];
  }
  return fmi2OK;
}

EXPORT fmi2Status fmi2Reset(Truck *t) {
  *t = (Truck){.value[GEAR] = 1};
  return fmi2OK;
}

EXPORT Truck *fmi2Instantiate(void) {
  Truck *t = malloc(sizeof *t);
  if (t) fmi2Reset(t);
  return t;
}

EXPORT void fmi2FreeInstance(Truck *t) { free(t); }
EXPORT const char *fmi2GetVersion(void) { return "2.0"; }
EXPORT const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

/* The standard requires these too. They need none of their arguments. */
#define IDLE(name) EXPORT fmi2Status fmi2##name(void) { return fmi2OK; }
#define REFUSED(name) EXPORT fmi2Status fmi2##name(void) { return fmi2Error; }
IDLE(SetDebugLogging) IDLE(SetupExperiment) IDLE(EnterInitializationMode)
IDLE(ExitInitializationMode) IDLE(Terminate)
REFUSED(GetInteger) REFUSED(GetBoolean) REFUSED(GetString) REFUSED(SetInteger) REFUSED(SetBoolean)
REFUSED(SetString) REFUSED(GetFMUstate) REFUSED(SetFMUstate) REFUSED(FreeFMUstate)
REFUSED(SerializedFMUstateSize) REFUSED(SerializeFMUstate) REFUSED(DeSerializeFMUstate)
REFUSED(GetDirectionalDerivative) REFUSED(SetRealInputDerivatives) REFUSED(GetRealOutputDerivatives)
REFUSED(CancelStep) REFUSED(GetStatus) REFUSED(GetRealStatus) REFUSED(GetIntegerStatus)
REFUSED(GetBooleanStatus) REFUSED(GetStringStatus)
