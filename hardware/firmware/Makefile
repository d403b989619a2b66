# Builds the firmware with Debian's AVR tool chain. See ../README.md.
#   make [BOARD=uno|mega] [BAUD=1000000]
#   make flash PORT=/dev/ttyACM0

BOARD = uno
BAUD = 1000000
BUILD = build/$(BOARD)-$(BAUD)
ARDUINO = /usr/share/arduino/hardware/arduino/avr

ifeq ($(BOARD),uno)
  MCU = atmega328p
  VARIANT = standard
  PROGRAMMER = arduino
else ifeq ($(BOARD),mega)
  MCU = atmega2560
  VARIANT = mega
  PROGRAMMER = wiring
else
  $(error BOARD=$(BOARD) is unknown: use uno or mega)
endif

CORE = $(ARDUINO)/cores/arduino
SPI = $(ARDUINO)/libraries/SPI/src
CORE_FILES = main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp WMath.cpp abi.cpp \
  hooks.c wiring.c wiring_digital.c WInterrupts.c
FLAGS = -mmcu=$(MCU) -Os -flto -ffunction-sections -fdata-sections -DF_CPU=16000000L \
  -DARDUINO=10819 -I$(CORE) -I$(ARDUINO)/variants/$(VARIANT) -I$(SPI)
CXX_FLAGS = $(FLAGS) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
OBJECTS = $(patsubst %,$(BUILD)/%.o,firmware.ino SPI.cpp $(CORE_FILES))
VPATH = $(CORE) $(SPI)

$(BUILD)/firmware.hex: $(BUILD)/firmware.elf
	avr-objcopy -O ihex -R .eeprom $< $@

$(BUILD)/firmware.elf: $(OBJECTS)
	avr-gcc $(FLAGS) -Wl,--gc-sections $^ -o $@
	avr-size $@

$(BUILD)/firmware.ino.o: firmware.ino $(wildcard *.h) | $(BUILD)
	avr-gcc $(CXX_FLAGS) -Wall -Wextra -Werror -DBAUD=$(BAUD) -x c++ -c $< -o $@

$(BUILD)/%.cpp.o: %.cpp | $(BUILD)
	avr-gcc $(CXX_FLAGS) -c $< -o $@

$(BUILD)/%.c.o: %.c | $(BUILD)
	avr-gcc $(FLAGS) -c $< -o $@

$(BUILD):
	mkdir -p $@

.PHONY: flash
flash: $(BUILD)/firmware.hex
	$(if $(PORT),,$(error Name the board's port, as in: make flash PORT=/dev/ttyACM0))
	avrdude -p $(MCU) -c $(PROGRAMMER) -P $(PORT) -b 115200 -D -U flash:w:$<:i
