// Streams an ADS1294/6/8 or ADS1299 to a computer. docs/serial-protocol.md has the protocol.
// The computer writes every register, so nothing here depends on which chip it is.

#include <Arduino.h>

#include "chip.h"
#include "comb.h"
#include "link.h"

#ifndef BAUD
#define BAUD 1000000
#endif

const uint8_t PROTOCOL_VERSION = 1;
const uint8_t CS_PIN = 10;
const uint8_t DRDY_PIN = 2;
const uint8_t MOST_CHANNELS = 8;
const uint8_t COUNTER_BYTES = 4, WORD_BYTES = 3;

static Chip chip(CS_PIN);
static Comb comb;
static Receiver receiver;
static uint8_t channels;  // 0 while stopped
static volatile uint32_t conversions;
static uint32_t handled;

static void countConversion() { conversions = conversions + 1; }

static uint32_t conversionsNow() {
  noInterrupts();
  uint32_t count = conversions;
  interrupts();
  return count;
}

static void halt() {
  channels = 0;
  chip.stop();
}

static bool start(uint8_t channelCount, uint16_t combDelay, uint8_t combShift) {
  if (channelCount < 1 || channelCount > MOST_CHANNELS) return false;
  if (!comb.begin(channelCount, combDelay, combShift)) return false;
  channels = channelCount;
  chip.start();
  noInterrupts();  // the first conversion is still several sample periods away
  conversions = handled = 0;
  interrupts();
  return true;
}

// Leaves its result in place of the arguments. Returns the result's length, or -1 to refuse.
static int8_t execute(uint8_t kind, uint8_t *data, uint8_t length) {
  switch (kind) {
    case 'I':
      chip.reset();
      data[0] = PROTOCOL_VERSION;
      data[1] = chip.readRegister(0);
      data[2] = lowByte(Comb::CELLS);
      data[3] = highByte(Comb::CELLS);
      return 4;
    case 'R':
      for (uint8_t i = 0; i < length; i++) data[i] = chip.readRegister(data[i]);
      return length;
    case 'W':
      if (length % 2) return -1;
      for (uint8_t i = 0; i < length; i += 2) chip.writeRegister(data[i], data[i + 1]);
      return 0;
    case 'S':
      return length == 4 && start(data[0], word(data[2], data[1]), data[3]) ? 0 : -1;
    case 'X':
      return 0;
    default:
      return -1;
  }
}

static void answerCommand() {
  halt();
  uint8_t *tag = receiver.payload();
  int8_t length = execute(receiver.kind(), tag + 1, receiver.length() - 1);
  if (length < 0) {
    sendPacket('!', tag, 1);
  } else {
    sendPacket(receiver.kind() - 'A' + 'a', tag, 1 + length);
  }
}

static void sendNewFrame() {
  uint32_t count = conversionsNow();
  if (count == handled) return;
  uint8_t payload[COUNTER_BYTES + WORD_BYTES * (1 + MOST_CHANNELS)];
  uint8_t *frame = payload + COUNTER_BYTES, frameBytes = WORD_BYTES * (1 + channels);
  chip.readFrame(frame, frameBytes);
  // The next conversion came during the read, so these bytes are a mixture of two.
  if (conversionsNow() != count) return;
  comb.apply(frame + WORD_BYTES, count - handled - 1);
  handled = count;
  uint32_t number = count - 1;
  memcpy(payload, &number, COUNTER_BYTES);  // every Arduino is little-endian
  sendPacket('D', payload, COUNTER_BYTES + frameBytes);
}

void setup() {
  Serial.begin(BAUD);
  pinMode(DRDY_PIN, INPUT_PULLUP);
  chip.begin();
  attachInterrupt(digitalPinToInterrupt(DRDY_PIN), countConversion, FALLING);
}

void loop() {
  if (receiver.poll()) answerCommand();
  if (channels) sendNewFrame();
}
