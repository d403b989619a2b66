"""Test signals, and measurements that owe nothing to the package."""

import numpy as np

import ezmsg_pli as pli


def pink(fs, seconds, channels=1, seed=0):
    """Noise with power 1/f and an RMS of 1."""
    length = round(fs * seconds)
    spectrum = np.fft.rfft(np.random.default_rng(seed).normal(size=(length, channels)), axis=0)
    spectrum /= np.sqrt(np.maximum(np.arange(len(spectrum)), 1))[:, None]
    noise = np.fft.irfft(spectrum, length, axis=0)
    return noise / noise.std()


def tone(hz, fs, seconds, phase=1.0):
    """One column."""
    return np.sin(2 * np.pi * hz * np.arange(round(fs * seconds))[:, None] / fs + phase)


def amplitude(x, hz, fs):
    """Of one frequency, in each column."""
    window = np.hanning(len(x))
    probe = window * np.exp(2j * np.pi * hz * np.arange(len(x)) / fs)
    return 2 * np.abs(probe @ (x - x.mean(axis=0))) / window.sum()


def db(ratio):
    return 20 * np.log10(ratio)


def gain_of(method, fs, seconds=30, **settings):
    """The live filter's gain as a function of frequency, from its impulse response."""
    impulse = np.zeros(round(fs * seconds))
    impulse[1] = 1.0
    response = pli.clean(impulse, fs, method, causal=True, **settings)
    angles = -2j * np.pi * np.arange(len(response)) / fs
    return lambda hz: np.abs(np.exp(np.multiply.outer(hz, angles)) @ response)
