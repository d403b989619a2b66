// Packets on the serial line: A5 5A, kind, length, payload, and the CRC-32 of all that.
#pragma once

#include <Arduino.h>

const uint8_t SYNC_FIRST = 0xA5, SYNC_SECOND = 0x5A;
const uint8_t HEADER_BYTES = 4, CRC_BYTES = 4;
const uint32_t CRC_START = 0xFFFFFFFF;
const uint32_t CRC_RESIDUE = 0xDEBB20E3;  // after any bytes followed by their own CRC

constexpr uint32_t crcOfBits(uint32_t value, uint8_t bits) {
  return bits ? crcOfBits(value >> 1 ^ (value & 1 ? 0xEDB88320 : 0), bits - 1) : value;
}
#define CRC_4(n) crcOfBits(n, 8), crcOfBits(n + 1, 8), crcOfBits(n + 2, 8), crcOfBits(n + 3, 8)
#define CRC_16(n) CRC_4(n), CRC_4(n + 4), CRC_4(n + 8), CRC_4(n + 12)
#define CRC_64(n) CRC_16(n), CRC_16(n + 16), CRC_16(n + 32), CRC_16(n + 48)
const uint32_t CRC_TABLE[256] PROGMEM = {CRC_64(0), CRC_64(64), CRC_64(128), CRC_64(192)};

inline uint32_t crcWith(uint32_t crc, uint8_t value) {
  return crc >> 8 ^ pgm_read_dword(CRC_TABLE + (uint8_t)(crc ^ value));
}

inline void sendByte(uint8_t value) {
#ifdef UDR0
  // At 1 Mbaud, Serial.write and its interrupt take longer than the byte does on the line.
  loop_until_bit_is_set(UCSR0A, UDRE0);
  UDR0 = value;
#else
  Serial.write(value);
#endif
}

// The CRC is worked out while each byte is on its way.
inline uint32_t sendChecked(uint32_t crc, const uint8_t *data, uint8_t length) {
  for (; length; length--, data++) {
    sendByte(*data);
    crc = crcWith(crc, *data);
  }
  return crc;
}

inline void sendPacket(uint8_t kind, const uint8_t *payload, uint8_t length) {
  const uint8_t header[HEADER_BYTES] = {SYNC_FIRST, SYNC_SECOND, kind, length};
  uint32_t crc = ~sendChecked(sendChecked(CRC_START, header, HEADER_BYTES), payload, length);
  for (uint8_t i = 0; i < CRC_BYTES; i++, crc >>= 8) sendByte(crc);
}

// Collects commands. Anything damaged gets no answer, and the computer then asks again.
class Receiver {
 public:
  // True when an intact packet with a tag has come. It stays until the next call.
  bool poll() {
    while (Serial.available()) {
      if (take(Serial.read())) return true;
    }
    return false;
  }

  uint8_t kind() const { return bytes_[2]; }
  uint8_t length() const { return bytes_[3]; }
  uint8_t *payload() { return bytes_ + HEADER_BYTES; }

 private:
  static const uint8_t LONGEST_PAYLOAD = 55;  // a whole packet fits Serial's receive buffer
  static const uint8_t PAUSE_MS = 100;        // after this, an unfinished packet is given up

  bool take(uint8_t value) {
    uint16_t now = millis();
    if ((uint16_t)(now - heardAt_) > PAUSE_MS) count_ = 0;
    heardAt_ = now;
    bool wrongSync = count_ == 1 && value != SYNC_SECOND;
    bool wrongLength = count_ == 3 && (value == 0 || value > LONGEST_PAYLOAD);
    if (wrongSync || wrongLength) count_ = 0;
    if (count_ == 0 && value != SYNC_FIRST) return false;
    crc_ = crcWith(count_ ? crc_ : CRC_START, value);
    bytes_[count_++] = value;
    if (count_ <= HEADER_BYTES || count_ < HEADER_BYTES + length() + CRC_BYTES) return false;
    count_ = 0;
    return crc_ == CRC_RESIDUE;
  }

  uint8_t bytes_[HEADER_BYTES + LONGEST_PAYLOAD + CRC_BYTES];
  uint8_t count_;
  uint16_t heardAt_;
  uint32_t crc_;
};
