# A highway controller with memory, or its guard alone, on a bare Cortex-M4F, under QEMU.
#
#   python -m cacc.export RUN format=c out=/some/folder
#   make CONTROLLER=/some/folder
#
# On Debian this needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
CONTROLLER ?= c
BUILD ?= build
CFLAGS = -std=c99 -Wall -Wextra -Werror -Wdouble-promotion -Os -fstack-usage \
	-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -ffunction-sections -fdata-sections

# With -icount, the board's clock counts instructions.
run: $(BUILD)/firmware.elf
	arm-none-eabi-size $<
	qemu-system-arm -machine mps2-an386 -nographic -monitor none -nic none -semihosting -icount shift=0 -kernel $<

$(BUILD)/firmware.elf: main.c board.c board.h link.ld $(wildcard $(CONTROLLER)/controller*.c)
	mkdir -p $(BUILD)
	arm-none-eabi-gcc $(CFLAGS) -I$(CONTROLLER) main.c board.c $(CONTROLLER)/controller.c -T link.ld -nostartfiles \
		--specs=nano.specs -Wl,--gc-sections -lm -o $@

.PHONY: run
