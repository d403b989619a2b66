// The high-Q comb (1+k)/2 * (1 - z^-N) / (1 - k z^-N) with k = 1 - 2^-m, in shifts and adds.
//
// Each of the N cells of a channel is a running mean of the samples at one phase of the mains.
// With d = sample - cell, the cell gains d * 2^-m and the output is d - d * 2^-(m+1).
#pragma once

#include <Arduino.h>

#ifndef COMB_CELLS
#if defined(RAMEND) && RAMEND < 0x1000
#define COMB_CELLS 400  // 1600 of an Uno's 2048 bytes: 60 Hz at 1000 S/s on 8 channels
#else
#define COMB_CELLS 1600
#endif
#endif

class Comb {
 public:
  static const uint16_t CELLS = COMB_CELLS;

  // A delay of 0 turns the comb off.
  bool begin(uint8_t channels, uint16_t delay, uint8_t shift) {
    if (shift < 1 || shift > LARGEST_SHIFT || delay > CELLS / channels) return false;
    channels_ = channels;
    delay_ = delay;
    shift_ = shift;
    phase_ = 0;
    started_ = false;
    return true;
  }

  // Filters one frame's 24-bit codes in place. `missed` frames came before it and were not read.
  void apply(uint8_t *codes, uint32_t missed) {
    if (!delay_) return;
    if (missed) phase_ = (phase_ + missed) % delay_;
    int32_t *cell = cells_ + phase_ * channels_;
    // A cell begins at the first sample, so that an electrode's offset causes no transient.
    if (!started_) fill(codes);
    int32_t half = 1 << (shift_ - 1);
    for (uint8_t channel = 0; channel < channels_; channel++, cell++, codes += 3) {
      int32_t difference = load(codes) - *cell;
      *cell += (difference + half) >> shift_;
      store(codes, difference - (difference >> (shift_ + 1)));
    }
    if (++phase_ == delay_) phase_ = 0;
  }

 private:
  static const uint8_t FRACTION_BITS = 6;  // what is left of 31 after a difference of two codes
  static const uint8_t LARGEST_SHIFT = 5;  // keeps a cell's rounding error within 1/4 count
  static const int32_t FULL_SCALE = 0x7FFFFF;

  static int32_t load(const uint8_t *code) {
    uint32_t high = (uint32_t)code[0] << 24 | (uint32_t)code[1] << 16 | (uint32_t)code[2] << 8;
    return (int32_t)high >> (8 - FRACTION_BITS);
  }

  static void store(uint8_t *code, int32_t fine) {
    int32_t value = (fine + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS;
    value = constrain(value, -FULL_SCALE - 1, FULL_SCALE);
    code[0] = value >> 16;
    code[1] = value >> 8;
    code[2] = value;
  }

  void fill(const uint8_t *codes) {
    for (uint8_t channel = 0; channel < channels_; channel++, codes += 3) {
      int32_t first = load(codes), *cell = cells_ + channel;
      for (uint16_t phase = 0; phase < delay_; phase++, cell += channels_) *cell = first;
    }
    started_ = true;
  }

  int32_t cells_[CELLS];
  uint16_t delay_, phase_;
  uint8_t channels_, shift_;
  bool started_;
};
