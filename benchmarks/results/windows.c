/* The smallest FMI master: for each line of inputs, one period's steps and a line of outputs. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

#include "fmi2FunctionTypes.h"

#define FMI(name) ((fmi2##name##TYPE *)GetProcAddress(library, "fmi2" #name))

int main(int count, char **words)
{
    HMODULE library = count == 7 ? LoadLibraryA(words[1]) : NULL;
    if (!library) return 1;
    const unsigned inputs = atoi(words[3]), outputs = atoi(words[4]);
    const double period_s = atof(words[5]), step_s = atof(words[6]);
    fmi2Component unit = FMI(Instantiate)("car", fmi2CoSimulation, words[2], "", NULL, 0, 0);
    if (!unit) return 2;
    FMI(SetupExperiment)(unit, 0, 0, 0, 0, 0);
    FMI(EnterInitializationMode)(unit);
    FMI(ExitInitializationMode)(unit);
    for (long periods = 1, steps = 0;; periods++) {
        double value;
        fmi2ValueReference at;
        char word[64];
        for (at = 0; at < inputs; at++) {
            if (scanf("%63s", word) != 1) return 0;
            value = word[0] == 'n' ? __builtin_nan("") : atof(word);
            FMI(SetReal)(unit, &at, 1, &value);
        }
        for (; (steps + 0.5) * step_s < periods * period_s; steps++) FMI(DoStep)(unit, steps * step_s, step_s, 1);
        for (; at < inputs + outputs; at++) FMI(GetReal)(unit, &at, 1, &value), printf("%.9g ", value);
        printf("\n"), fflush(stdout);
    }
}
