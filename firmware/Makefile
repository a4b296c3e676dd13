# Builds the reference firmware. Give settings on the command line: make KIND=sliding WAVEGUIDES=2
# docs/how-to/firmware.md explains them. The defaults fit the default rig.
KIND = switched
WAVEGUIDES = 4
BOARD_ID = 0
BAUD = 115200
# Switched
SLOTS = 31
# Sliding
LOWEST_MM = 0
HIGHEST_MM = 30000
STEPS_PER_M = 10000
SPEED_MM_S = 2000
ACCEL_MM_S2 = 10000
HOMING_MM_S = 100
REVERSED = 0

BUILD = build
SANITIZE = -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
# Older address sanitizers crash at random where a newer Linux loads a position-independent program.
SANITIZE += $(if $(filter Linux,$(shell uname)),-no-pie)
SIMAVR = -isystem /usr/include/simavr -lsimavr

NUMBERS := WAVEGUIDES BOARD_ID BAUD SLOTS LOWEST_MM HIGHEST_MM STEPS_PER_M SPEED_MM_S ACCEL_MM_S2 HOMING_MM_S REVERSED

# A setting that is misspelt or misread would be flashed in silence.
given := $(foreach name,$(.VARIABLES),$(if $(findstring command,$(origin $(name))),$(name)))
unknown := $(filter-out KIND $(NUMBERS) PORT BUILD SANITIZE SIMAVR CC,$(given))
$(if $(unknown),$(error There is no setting $(unknown). Choose from KIND $(NUMBERS)))
whole = $(shell printf '%s\n' '$(1)' | grep -Ex -e '0|-?[1-9][0-9]{0,9}')
$(foreach name,$(NUMBERS),$(if $(call whole,$($(name))),,$(error $(name) must be a whole number, not "$($(name))")))

ifeq ($(KIND),switched)
SLIDING := 0
PINCHES := core/switched.c
ACTUATORS := mega2560/chain.c
RIG := bench/switches.c
else ifeq ($(KIND),sliding)
SLIDING := 1
PINCHES := core/sliding.c core/motion.c
ACTUATORS := mega2560/steppers.c
RIG := bench/rails.c
else
$(error KIND must be switched or sliding, not "$(KIND)")
endif

CORE := core/board.c core/frame.c $(PINCHES)
FLAGS := -std=c99 -O2 -Wall -Wextra -Wshadow -Icore $(foreach name,SLIDING $(NUMBERS),-D$(name)=$($(name)))
HOST_FLAGS := $(FLAGS) -g -Wpedantic -Wconversion

# Every target builds afresh, in a second or two, so that no image is left over from other settings.
.PHONY: mega2560 flash host simavr simulate verdicts

mega2560: | $(BUILD)
	avr-gcc $(FLAGS) -mmcu=atmega2560 -DF_CPU=16000000UL -flto -fshort-enums -mrelax \
	    $(CORE) mega2560/main.c $(ACTUATORS) -lm -o $(BUILD)/mega2560.elf
	avr-objcopy -O ihex -j .text -j .data $(BUILD)/mega2560.elf $(BUILD)/mega2560.hex
	avr-size $(BUILD)/mega2560.elf

flash: mega2560
	$(if $(PORT),,$(error Name the board's port: make flash PORT=/dev/ttyACM0))
	avrdude -p atmega2560 -c wiring -P '$(PORT)' -b 115200 -D -U flash:w:$(BUILD)/mega2560.hex:i

host: | $(BUILD)
	$(CC) $(HOST_FLAGS) $(SANITIZE) $(CORE) bench/main.c bench/host.c $(RIG) -lm -o $(BUILD)/host

simavr: mega2560
	$(CC) $(HOST_FLAGS) -DIMAGE='"$(abspath $(BUILD))/mega2560.hex"' bench/main.c bench/simavr.c $(RIG) \
	    $(SIMAVR) -o $(BUILD)/simavr

simulate: simavr
	$(BUILD)/simavr --pty

verdicts: | $(BUILD)
	$(CC) $(HOST_FLAGS) $(SANITIZE) core/frame.c bench/verdicts.c -o $(BUILD)/verdicts

$(BUILD):
	mkdir -p $@
