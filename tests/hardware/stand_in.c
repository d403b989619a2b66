/* Runs the firmware in simavr, with a stand-in ADS1298 on its SPI bus and its UART on a pty.
 *
 *   stand_in MCU FIRMWARE.elf FRAMES
 *
 * FRAMES holds the 27-byte frames that the chip gives after START, once through. The pty's
 * name is printed when the firmware is up. It runs until standard input closes, and then prints
 * what it saw. A breach of the chip's rules ends it at once, with exit code 1.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_spi.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CPU_HZ = 16000000, CHIP_HZ = 2048000, FRAME_BYTES = 27, REGISTERS = 26 };
enum { POWER_UP_CYCLES = CPU_HZ / 2, POLL_CYCLES = CPU_HZ / 1000, PAINT = 0xC5 };

static avr_t *avr;
static avr_spi_t *spi;
static avr_uart_t *uart;
static avr_irq_t *drdy;
static int pty, uart_full;

static FILE *frames;
static unsigned char registers[REGISTERS], frame[FRAME_BYTES], spi_byte, opcode;
static int selected, position, continuous = 1, converting, unread, missed;

static void require(int ok, const char *rule) {
  if (ok) return;
  fprintf(stderr, "stand_in: %s\n", rule);
  exit(1);
}

static avr_cycle_count_t sample_cycles(void) {
  int clocks = (registers[1] & 0x80 ? 64 : 128) << (registers[1] & 7);
  return (avr_cycle_count_t)clocks * CPU_HZ / CHIP_HZ;
}

static avr_cycle_count_t convert(avr_t *avr, avr_cycle_count_t when, void *unused) {
  if (fread(frame, FRAME_BYTES, 1, frames) != 1) return 0;
  missed += unread;
  unread = 1;
  avr_raise_irq(drdy, 1);
  avr_raise_irq(drdy, 0);
  return when + sample_cycles();
}

static void set_converting(int on) {
  converting = on;
  avr_cycle_timer_cancel(avr, convert, NULL);
  if (!on) return;
  unread = 0;
  avr_cycle_timer_register(avr, 4 * sample_cycles(), convert, NULL);
}

static void reset_chip(void) {
  memset(registers, 0, REGISTERS);
  registers[0] = 0x92, registers[1] = 0x06, registers[3] = 0x40, registers[0x14] = 0x0F;
  continuous = 1;
  set_converting(0);
}

static unsigned char exchange(unsigned char in) {
  int index = position++;
  if (index == 0) opcode = in;
  if (opcode == 0) {
    require(continuous && index < FRAME_BYTES, "a frame was read outside RDATAC, or too far");
    unread = 0;
    return frame[index];
  }
  if (opcode >= 0x20) {
    int address = (opcode & 0x1F) + index - 2;
    require(!continuous, "a register was accessed in RDATAC mode");
    if (index < 2) return 0;
    require(address < REGISTERS, "there is no such register");
    if (opcode < 0x40) return registers[address];
    if (address) registers[address] = in;
    return 0;
  }
  if (in == 0x06) reset_chip();
  if (in == 0x08 || in == 0x0A) set_converting(in == 0x08);
  if (in == 0x10 || in == 0x11) continuous = in == 0x10;
  return 0;
}

static avr_cycle_count_t finish_spi_byte(avr_t *avr, avr_cycle_count_t when, void *unused) {
  require(selected, "CS was high during a byte");
  avr_raise_irq(spi->io.irq + SPI_IRQ_INPUT, exchange(spi_byte));
  return 0;
}

/* In place of simavr's own, which takes 100 us for a byte whatever the SPI clock is. */
static void start_spi_byte(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused) {
  static const int dividers[] = {4, 16, 64, 128};
  int control = avr->data[spi->r_spcr];
  int divider = dividers[control & 3] >> (avr->data[spi->r_spsr] & 1);
  require((control & 0x7C) == 0x54, "SPI must be master, mode 1, high bit first");
  require(divider >= 4, "above 4 MHz, command bytes need pauses");
  require(avr->cycle > POWER_UP_CYCLES, "the chip had no time to power up");
  avr_regbit_clear(avr, spi->spi.raised);
  spi_byte = value;
  avr_cycle_timer_register(avr, 8 * divider, finish_spi_byte, NULL);
}

static void on_chip_select(avr_irq_t *irq, uint32_t high, void *unused) {
  selected = !high;
  position = 0;
}

static void on_uart_flow(avr_irq_t *irq, uint32_t value, void *full) { uart_full = full != NULL; }

static unsigned char output[4096];
static int output_length;

static void on_uart_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  output[output_length++] = value;
}

/* Passes bytes both ways, and dawdles while idle. Returns 0 when standard input has closed. */
static int serve_pty(void) {
  struct pollfd watched[] = {{STDIN_FILENO, POLLIN}, {pty, POLLIN}};
  unsigned char value;
  require(write(pty, output, output_length) == output_length, "the pty failed");
  output_length = 0;
  poll(watched, 2, converting && !feof(frames) ? 0 : 1);
  if (watched[0].revents && !watched[1].revents) return 0;
  while (!uart_full && poll(watched + 1, 1, 0) > 0 && read(pty, &value, 1) == 1)
    avr_raise_irq(uart->io.irq + UART_IRQ_INPUT, value);
  return 1;
}

static void run_for(avr_cycle_count_t cycles) {
  for (avr_cycle_count_t end = avr->cycle + cycles; avr->cycle < end;)
    require(avr_run(avr) < cpu_Done, "the firmware crashed");
}

static void *module(uint32_t irq_ioctl) {
  avr_io_t *io = avr->io_port;
  while (io && io->irq_ioctl_get != irq_ioctl) io = io->next;
  require(io != NULL, "simavr lacks a module");
  return io;
}

static void wire_up(int is_mega) {
  spi = module(AVR_IOCTL_SPI_GETIRQ(0));
  avr->io[AVR_DATA_TO_IO(spi->r_spdr)].w.c = start_spi_byte;
  avr_irq_t *select = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), is_mega ? 4 : 2);
  avr_irq_register_notify(select, on_chip_select, NULL);
  drdy = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(is_mega ? 'E' : 'D'), is_mega ? 4 : 2);
  uart = module(AVR_IOCTL_UART_GETIRQ('0'));
  uart->flags = 0;
  /* simavr starts with the transmitter on, unlike the chip, and loses UDRE when it goes off. */
  avr_regbit_clear(avr, uart->txen);
  avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, on_uart_byte, NULL);
  avr_irq_register_notify(uart->io.irq + UART_IRQ_OUT_XON, on_uart_flow, NULL);
  avr_irq_register_notify(uart->io.irq + UART_IRQ_OUT_XOFF, on_uart_flow, &uart_full);
}

static void open_pty(void) {
  struct termios raw;
  pty = posix_openpt(O_RDWR | O_NOCTTY);
  require(pty >= 0 && !grantpt(pty) && !unlockpt(pty), "there is no pty");
  int far_end = open(ptsname(pty), O_RDWR | O_NOCTTY); /* held: the driver may come and go */
  tcgetattr(far_end, &raw);
  cfmakeraw(&raw);
  tcsetattr(far_end, TCSANOW, &raw);
  printf("port %s\n", ptsname(pty));
  fflush(stdout);
}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  require(argc == 4, "usage: stand_in MCU FIRMWARE.elf FRAMES");
  require((frames = fopen(argv[3], "rb")) != NULL, "FRAMES can't be read");
  require(!elf_read_firmware(argv[2], &firmware), "the firmware can't be read");
  require((avr = avr_make_mcu_by_name(argv[1])) != NULL, "simavr doesn't know that MCU");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = CPU_HZ;
  wire_up(!strcmp(argv[1], "atmega2560"));
  reset_chip();

  /* Free memory is painted, to see afterwards how near the stack came to the variables. */
  int free_from = avr->ioend + 1 + firmware.datasize + firmware.bsssize, untouched = 0;
  memset(avr->data + free_from, PAINT, avr->ramend + 1 - free_from);
  run_for(CPU_HZ + CPU_HZ / 10);
  open_pty();
  while (serve_pty()) run_for(POLL_CYCLES);
  run_for(10 * POLL_CYCLES);
  while (avr->data[free_from + untouched] == PAINT) untouched++;

  int divisor = avr_regbit_get(avr, uart->ubrrl) + 1;
  printf("baud %d\n", CPU_HZ / divisor / (avr_regbit_get(avr, uart->u2x) ? 8 : 16));
  printf("missed %d\nconverting %d\nspare_bytes %d\n", missed, converting, untouched);
  return 0;
}
