/* The Mega's image in simavr, wired to the bench as docs/first-steps/bring-up.md says. The bench sees nothing but pins. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_hex.h>

#include "bench.h"

#define CYCLES_PER_US 16
#define CYCLES_PER_MS (1000 * CYCLES_PER_US)

static avr_t *avr;
static avr_cycle_count_t due;
static bool uart_full;

static void require(bool holds, const char *otherwise) {
    if (holds) return;
    fprintf(stderr, "%s\n", otherwise);
    exit(1);
}

static avr_irq_t *port_irq(int port, int irq) {
    return avr_io_getirq(avr, (uint32_t)AVR_IOCTL_IOPORT_GETIRQ(port), irq);
}

static avr_irq_t *uart_irq(int irq) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), irq); }

/* A port's levels. Pins that the chip does not drive follow the rig's resistors: high for those in `pulled_up`. */
static unsigned levels_of(int port, unsigned pulled_up) {
    avr_ioport_state_t state;
    avr_ioctl(avr, (uint32_t)AVR_IOCTL_IOPORT_GETSTATE(port), &state);
    return (unsigned)(state.port & state.ddr) | (pulled_up & ~(unsigned)state.ddr);
}

#if SLIDING

/* What a slow, opto-isolated stepper driver needs. */
#define SHORTEST_PULSE (5 * CYCLES_PER_US / 2)
#define DIRECTION_SETUP (5 * CYCLES_PER_US)
#define OUTPUT_PORT 'A'

static void read_outputs(void) {
    static unsigned before;
    static avr_cycle_count_t stepped[WAVEGUIDES], turned[WAVEGUIDES];
    unsigned levels = levels_of('A', 0), changed = levels ^ before;
    before = levels;
    for (uint8_t m = 0; m < WAVEGUIDES; m++) {
        if (changed & 0x10U << m) turned[m] = avr->cycle;
        if (!(changed & 1U << m)) continue;
        require(avr->cycle - stepped[m] >= SHORTEST_PULSE, "A step pin held its level for under 2.5 us.");
        stepped[m] = avr->cycle;
        if (!(levels & 1U << m)) continue;
        require(avr->cycle - turned[m] >= DIRECTION_SETUP, "A step came under 5 us after its direction.");
        require(!(levels_of('C', 0x80) & 0x80), "A step came while the drivers were disabled.");
        rail_step(m, (levels >> 4 ^ REVERSED) >> m & 1);
    }
}

/* A contact either grounds its pin or leaves it open, and an open pin is high only by the chip's pull-up. */
static void set_contact(int port, int pin, bool open) {
    avr_ioport_state_t state;
    avr_ioctl(avr, (uint32_t)AVR_IOCTL_IOPORT_GETSTATE(port), &state);
    uint32_t high = open && state.port >> pin & 1;
    if ((state.pin >> pin & 1) == high) return;
    port_irq(port, pin)->value = !high; /* simavr drops a level that it takes for a repeat, even after a reset */
    avr_raise_irq(port_irq(port, pin), high);
}

static void write_inputs(void) {
    for (uint8_t m = 0; m < WAVEGUIDES; m++) {
        uint8_t tripped = rail_sense(m);
        set_contact('K', m, tripped & LOW_SWITCH);
        set_contact('K', 4 + m, tripped & HIGH_SWITCH);
        set_contact('F', m, !(tripped & DRIVER_ALARM));
    }
}

#else

#define OUTPUT_PORT 'C'
enum { DATA = 1, CLOCK = 2, LATCH = 4, DISABLE = 8 };

static void read_outputs(void) {
    static unsigned before;
    unsigned levels = levels_of('C', DISABLE), rose = levels & ~before;
    if (rose & CLOCK) chain_shift(before & DATA);
    if (rose & LATCH) chain_latch();
    chain_enable(!(levels & DISABLE));
    before = levels;
}

static void write_inputs(void) {}

#endif

#define HOOK(name) static void name(avr_irq_t *irq __attribute__((unused)), uint32_t value, void *param)

HOOK(on_outputs) {
    (void)value, (void)param;
    read_outputs();
}

HOOK(on_byte) {
    (void)param;
    line_put((uint8_t)value);
}

HOOK(on_uart_full) {
    (void)param;
    uart_full = value;
}

static void never_wait(avr_t *chip, avr_cycle_count_t cycles) { (void)chip, (void)cycles; }

static void log_errors(avr_t *chip, const int level, const char *format, va_list arguments) {
    (void)chip;
    if (level <= LOG_ERROR) vfprintf(stderr, format, arguments);
}

static void load(void) {
    uint32_t size, start, uart_flags = 0; /* no echo to the console, no sleeping on a poll */
    avr_global_logger_set(log_errors);
    uint8_t *image = read_ihex_file(IMAGE, &size, &start);
    avr = avr_make_mcu_by_name("atmega2560");
    require(image && avr && !avr_init(avr), "Cannot load " IMAGE " into simavr.");
    avr_loadcode(avr, image, size, start);
    free(image);
    avr->frequency = 1000 * CYCLES_PER_MS;
    avr->sleep = never_wait;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &uart_flags);
    avr_irq_register_notify(uart_irq(UART_IRQ_OUTPUT), on_byte, NULL);
    avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XOFF), on_uart_full, NULL);
    avr_irq_register_notify(port_irq(OUTPUT_PORT, IOPORT_IRQ_PIN_ALL), on_outputs, NULL);
}

uint64_t chip_now_ns(void) { return avr->cycle * 1000 / CYCLES_PER_US; }

void chip_reset(void) {
    if (!avr) load();
    avr_reset(avr);
    due = avr->cycle;
    uart_full = false;
    read_outputs();
}

void chip_run_1_ms(void) {
    uint8_t byte;
    while (!uart_full && line_take(&byte)) avr_raise_irq(uart_irq(UART_IRQ_INPUT), byte);
    write_inputs();
    for (due += CYCLES_PER_MS; avr->cycle < due;) {
        int state = avr_run(avr);
        require(state == cpu_Running || state == cpu_Sleeping, "The chip crashed.");
    }
}
