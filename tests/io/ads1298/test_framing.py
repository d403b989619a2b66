"""The decoders, over streams that are cut, shifted and damaged."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ezmsg_pli.io.ads1298.framing import CytonDecoder, HackEegDecoder, PliDecoder, packet, packets
from ezmsg_pli.io.ads1298.simulator.board import spoil
from tests.io.ads1298.support import cyton_frame, hackeeg_frame, pli_frame, random_codes

PROTOCOLS = {
    "pli": (pli_frame, lambda: PliDecoder(27)),
    "cyton": (cyton_frame, CytonDecoder),
    "hackeeg": (hackeeg_frame, lambda: HackEegDecoder(27, 500)),
}
each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
seeds = st.integers(0, 2**32 - 1)
cuts = st.lists(st.integers(0, 3000), max_size=40)


def encoded(protocol, codes):
    return [PROTOCOLS[protocol][0](number, row) for number, row in enumerate(codes)]


def decode(protocol, data, at=()):
    decoder, edges = PROTOCOLS[protocol][1](), [0, *sorted(at), None]
    parts = [decoder.feed(data[edges[i] : edges[i + 1]]) for i in range(len(edges) - 1)]
    return np.concatenate([p.index for p in parts]), np.concatenate([p.codes for p in parts])


def test_the_documented_packets():
    assert packet(b"I", b"\x00").hex(" ") == "a5 5a 49 01 00 33 8f 05 bc"
    frames = PliDecoder(15).feed(pli_frame(7, [2**23 - 1, -(2**23), -1, 1], flags=0x0402))
    assert frames.index.tolist() == [7]
    assert frames.codes.tolist() == [[2**23 - 1, -(2**23), -1, 1]]
    assert frames.lead_off.tolist() == [0x0402]


@each_protocol
@given(seed=seeds, at=cuts)
def test_an_intact_stream_gives_every_frame_however_it_is_cut(protocol, seed, at):
    codes = random_codes(70, seed)
    index, found = decode(protocol, b"".join(encoded(protocol, codes)), at)
    assert len(index) == 70 - PROTOCOLS[protocol][1]().HELD_FRAMES
    np.testing.assert_array_equal(index, np.arange(len(index)))
    np.testing.assert_array_equal(found, codes[index])


@each_protocol
@given(seed=seeds, at=cuts, shift=st.integers(1, 200), garbage=st.binary(max_size=100))
def test_it_finds_its_place_in_a_shifted_stream(protocol, seed, at, shift, garbage):
    codes = random_codes(70, seed)
    frames = encoded(protocol, codes)
    index, found = decode(protocol, garbage + b"".join(frames)[shift:], at)
    assert set(index) >= set(range(-(-shift // len(frames[0])), 69))
    np.testing.assert_array_equal(found, codes[index])


@each_protocol
@given(seed=seeds, at=cuts)
def test_cutting_changes_nothing_in_a_damaged_stream(protocol, seed, at):
    data = b"".join(encoded(protocol, random_codes(70, seed)))
    data = spoil(data, 0.005, 0.005, np.random.default_rng(seed))
    for whole, pieces in zip(decode(protocol, data), decode(protocol, data, at), strict=True):
        np.testing.assert_array_equal(whole, pieces)


@each_protocol
@given(seed=seeds, start=st.integers(100, 1500), length=st.integers(1, 30), insert=st.booleans())
def test_lost_or_added_bytes_cost_only_the_frames_beside_them(
    protocol, seed, start, length, insert
):
    codes = random_codes(70, seed)
    data = b"".join(encoded(protocol, codes))
    noise = np.random.default_rng(seed).bytes(length)
    damaged = data[:start] + (noise + data[start:] if insert else data[start + length :])
    index, found = decode(protocol, damaged)
    assert len(index) >= 66
    np.testing.assert_array_equal(found, codes[index])


@each_protocol
@given(data=st.binary(max_size=400))
def test_garbage_gives_nothing_and_is_not_kept(protocol, data):
    decoder = PROTOCOLS[protocol][1]()
    assert len(decoder.feed(data + bytes(1000)).index) == 0
    assert len(decoder._rest) < 2 * decoder.size


@pytest.mark.parametrize("seed", range(3))
def test_with_one_byte_in_10000_spoilt_nothing_is_wrong_and_the_losses_are_exact(seed):
    rng, codes = np.random.default_rng(seed), random_codes(20_000, seed)
    frames = encoded("pli", codes)
    hits = rng.choice(39 * (len(frames) - 1), 39 * len(frames) // 10_000, replace=False)
    data = bytearray(b"".join(frames))
    for position in sorted(hits, reverse=True):
        if rng.random() < 0.5:
            del data[position]
        else:
            data[position] ^= 1 << rng.integers(8)
    index, found = decode("pli", bytes(data), rng.integers(0, len(data), 500))
    np.testing.assert_array_equal(found, codes[index])
    # A frame survives a lost first or last byte if its neighbour's happens to be the same.
    lost = {number for number in set(hits // 39) if frames[number] not in data}
    assert len(lost) > 70
    assert set(range(len(frames))) - set(index) == lost


def test_no_single_bit_can_flip_unnoticed():
    frame = int.from_bytes(pli_frame(0, random_codes(6)[5]), "big")
    for bit in range(39 * 8):
        assert not len(PliDecoder(27).feed((frame ^ 1 << bit).to_bytes(39, "big")).index)


def test_the_counter_wraps_and_a_repeated_frame_is_left_out():
    numbers = [2**30, 2**31, 3 * 2**30, 2**32 - 1, 2**32 - 1, 2**32, 2**32 + 2]
    index, _ = decode("pli", b"".join(pli_frame(number, [0] * 8) for number in numbers))
    assert index.tolist() == sorted(set(numbers))


def test_a_frame_from_a_chip_without_power_is_left_out():
    assert not len(PliDecoder(27).feed(packet(b"D", bytes(31))).index)


def test_replies_are_found_among_frames_and_noise():
    data = b"\xa5\x5a" + pli_frame(0, [0] * 8)[:20] + packet(b"w", b"\x07") + b"\xa5"
    assert [(kind, payload) for kind, payload, _ in packets(data)] == [(b"w", b"\x07")]


def test_cyton_data_that_looks_like_its_markers_does_not_mislead():
    codes = np.full((600, 8), int.from_bytes(b"\xa0\xc0\xa0", "big", signed=True))
    index, found = decode("cyton", b"".join(encoded("cyton", codes))[5:])
    np.testing.assert_array_equal(index, np.arange(1, 599))
    np.testing.assert_array_equal(found, codes[index])


def test_a_conversion_that_a_hackeeg_missed_shows_in_its_stamps():
    conversions = [*range(10), *range(13, 30)]
    jitter = np.random.default_rng(0).integers(0, 150, len(conversions))
    stamps = 2**32 - 9000 + 1980 * np.array(conversions) + jitter
    data = b"".join(hackeeg_frame(n, [0] * 8, int(stamp)) for n, stamp in enumerate(stamps))
    assert decode("hackeeg", data)[0].tolist() == conversions[:-1]
