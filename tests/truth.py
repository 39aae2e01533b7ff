"""Independent solutions that share no code with the package."""

from functools import cache

import numpy as np

X = -1 + 2 * (np.arange(8192) + 0.5) / 8192


def l1(u, v):
    """The L1 distance on [-1, 1] of values at even points."""
    return 2 * np.abs(u - v).mean()


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def smooth(x):
    return 0.5 + np.sin(np.pi * x)


def burgers(u):
    return u * u / 2


@cache
def relaxation(t_end, epsilon, speed=2.0, initial=smooth, flux=burgers, source=None, modes=2048, steps=5000):
    """u at X, by a Fourier method with an integrating factor and classical Runge-Kutta."""
    u = initial(-1 + 2 * np.arange(modes) / modes)
    wave = 1j * np.pi * np.arange(modes // 2 + 1)
    signs, step = np.array([[1.0], [-1.0]]), t_end / steps
    half = np.exp(-signs * speed * wave * step / 2)

    def rate(spectrum):
        plus, minus = np.fft.irfft(spectrum)
        u = (plus - minus) / (2 * speed)
        gain = signs * speed * (source(u) if source else 0 * u)
        return step * np.fft.rfft((flux(u) - (plus + minus) / 2) / epsilon + gain)

    w = np.fft.rfft(flux(u) + signs * speed * u)
    for _ in range(steps):
        k1 = rate(w)
        k2 = rate(half * (w + k1 / 2))
        k3 = rate(half * w + k2 / 2)
        k4 = rate(half * (half * w + k3))
        w = half**2 * (w + k1 / 6) + half * (k2 + k3) / 3 + k4 / 6
    spectrum = (w[0] - w[1]) / (2 * speed) * np.exp(wave / len(X))
    return np.fft.irfft(spectrum, len(X)) * len(X) / modes


def burgers_sine(x, t):
    """The entropy solution from 1/2 + sin(pi x), by bisection for the characteristic's foot."""
    centred = (x - t / 2 + 1) % 2 - 1
    low = np.zeros_like(x)
    high = low + (1 if np.pi * t < 1 else np.arccos(-1 / (np.pi * t)) / np.pi)
    for _ in range(55):
        middle = (low + high) / 2
        past = middle + t * np.sin(np.pi * middle) > np.abs(centred)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return 0.5 + np.sign(centred) * np.sin(np.pi * low)


def two_riemann_problems(flux, left, right, x, t):
    """Osher's formula for data that is `left` for x < 0 and `right` after, until the waves meet."""
    u = np.linspace(min(left, right), max(left, right), 2001)

    def fan(before, after, distance):
        cost = flux(u) - (distance / t)[:, None] * u
        return u[cost.argmin(axis=1) if before < after else cost.argmax(axis=1)]

    return np.where(np.abs(x) < 0.5, fan(left, right, x), fan(right, left, x % 2 - 1))
