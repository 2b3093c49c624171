/* The little that this example needs of its board, Arm's MPS2 with a Cortex-M4F. */
#include <stdint.h>

void report(const char *label, uint32_t value);

/* Under QEMU's -icount, to within 40. It wraps after 671 million. */
uint32_t instructions(void);

/* The deepest that the stack has been since the reset. */
uint32_t stack_bytes(void);
