// The SPI commands of the ADS129x and ADS1299, from TI's data sheets SBAS459 and SBAS499.
#pragma once

#include <Arduino.h>
#include <SPI.h>

class Chip {
 public:
  explicit Chip(uint8_t selectPin) : selectPin_(selectPin) {}

  void begin() {
    pinMode(selectPin_, OUTPUT);
    digitalWrite(selectPin_, HIGH);
    SPI.begin();
    SPI.beginTransaction(SPISettings(CLOCK_HZ, MSBFIRST, SPI_MODE1));
    delay(POWER_UP_MS);
  }

  // A reset leaves the chip in continuous mode, in which its registers can't be reached.
  void reset() {
    command(OP_RESET);
    delayMicroseconds(RESET_US);
    stop();
  }

  void start() {
    command(OP_START);
    command(OP_RDATAC);
  }

  void stop() {
    command(OP_SDATAC);
    command(OP_STOP);
  }

  uint8_t readRegister(uint8_t address) { return access(OP_RREG, address, 0); }

  void writeRegister(uint8_t address, uint8_t value) { access(OP_WREG, address, value); }

  void readFrame(uint8_t *frame, uint8_t length) {
    select();
    while (length--) *frame++ = SPI.transfer(0);
    deselect();
  }

 private:
  enum : uint8_t {
    OP_RESET = 0x06,
    OP_START = 0x08,
    OP_STOP = 0x0A,
    OP_RDATAC = 0x10,
    OP_SDATAC = 0x11,
    OP_RREG = 0x20,
    OP_WREG = 0x40,
  };
  static const uint32_t CLOCK_HZ = 4000000;  // any faster, and command bytes would need pauses
  static const uint16_t POWER_UP_MS = 1000;  // until the capacitor on VCAP1 has charged
  static const uint8_t RESET_US = 20;        // 18 periods of the chip's clock, with room
  static const uint8_t HOLD_US = 3;          // 4 periods, with room

  void select() { digitalWrite(selectPin_, LOW); }

  void deselect() {
    delayMicroseconds(HOLD_US);
    digitalWrite(selectPin_, HIGH);
    delayMicroseconds(HOLD_US);
  }

  void command(uint8_t opcode) {
    select();
    SPI.transfer(opcode);
    deselect();
  }

  uint8_t access(uint8_t opcode, uint8_t address, uint8_t value) {
    select();
    SPI.transfer(opcode | (address & 0x1F));
    SPI.transfer(0);  // one register
    value = SPI.transfer(value);
    deselect();
    return value;
  }

  const uint8_t selectPin_;
};
