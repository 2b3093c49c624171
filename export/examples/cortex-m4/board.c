#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)

enum { WRITE_TEXT = 0x04, EXIT = 0x18, SUCCEEDED = 0x20026, FAILED = 0x20023 }; /* semihosting */
enum { TICKS = 0xFFFFFF, INSTRUCTIONS_PER_TICK = 40, UNTOUCHED = 0x5AC35AC3 };

extern uint32_t stack_top, data_start, data_end, data_in_flash, bss_end;
int main(void);

static void ask_the_debugger(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

void report(const char *label, uint32_t value)
{
    char digits[12] = {[10] = '\n'}, *first = digits + 10;
    do *--first = (char)('0' + value % 10);
    while (value /= 10);
    ask_the_debugger(WRITE_TEXT, (uintptr_t)label);
    ask_the_debugger(WRITE_TEXT, (uintptr_t)first);
}

uint32_t instructions(void) { return (TICKS - SYSTICK_VALUE) * INSTRUCTIONS_PER_TICK; }

uint32_t stack_bytes(void)
{
    const uint32_t *word = &bss_end;
    while (*word == UNTOUCHED) word++;
    return (uintptr_t)&stack_top - (uintptr_t)word;
}

void reset(void)
{
    const uint32_t *stored = &data_in_flash;
    volatile uint32_t *word = &data_start;
    while (word < &data_end) *word++ = *stored++;
    while (word < &bss_end) *word++ = 0;
    while ((uintptr_t)word < (uintptr_t)&stack_top - 128) *word++ = UNTOUCHED;
    COPROCESSOR_ACCESS |= 0xF << 20; /* the floating-point unit */
    __asm__ volatile("dsb; isb");
    SYSTICK_RELOAD = TICKS;
    SYSTICK_CONTROL = 5; /* on, with the processor's clock and no interrupt */
    ask_the_debugger(EXIT, main() ? FAILED : SUCCEEDED);
}

static void fault(void) { ask_the_debugger(EXIT, FAILED); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack;
    void (*handlers[3])(void);
} vectors = {&stack_top, {reset, fault, fault}};
