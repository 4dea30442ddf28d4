"""The trackers' passes over the samples, as compiled loops for the CPU.

Each does the same as its tensor version, a frame at a time and within the first-level cache. That
avoids the copies and the products with zeros on which the tensor versions spend most of their time.
"""

import numpy as np

from ava_torch.ops.compiled import Array, compiled


@compiled(reorder=True)
def resample(
    waveforms: Array,
    taps: Array,
    offsets: Array,
    hop: int,
    reach: int,
    margin: int,
    phases: Array,
    power: Array,
) -> None:
    """Fill ``phases`` ``(2, hops, half a hop)`` and ``power`` ``(2, hops)``: see `prepare`.

    Output ``i`` of a hop is ``taps[i]`` times the input from ``offsets[i]``.
    """
    samples, half, width = waveforms.shape[1], phases.shape[2], taps.shape[1]
    rows = phases.shape[1] // len(waveforms)
    span, zero = np.empty(hop + 2 * reach + width, waveforms.dtype), waveforms.dtype.type(0)
    for row in range(phases.shape[1]):
        start = (row % rows - margin) * hop - reach
        low, high = min(max(start, 0), samples), min(max(start + len(span), 0), samples)
        span[:] = 0
        source, target = waveforms[row // rows, low:high], span[max(low - start, 0) :]
        for n in range(len(source)):
            target[n] = source[n]
        own, full, passed = span[reach : reach + hop], zero, zero
        for n in range(hop):
            full += own[n] * own[n]
        for i in range(half):
            even, odd = span[offsets[i] :], span[offsets[half + i] :]
            even_taps, odd_taps, a, b = taps[i], taps[half + i], zero, zero
            for n in range(width):
                a += even[n] * even_taps[n]
                b += odd[n] * odd_taps[n]
            phases[0, row, i], phases[1, row, i] = a, b
            passed += a * a + b * b
        power[0, row], power[1, row] = full / hop, passed / (2 * half)


@compiled(reorder=True)
def dips(
    phases: Array,
    starts: Array,
    tapers: Array,
    overlap: Array,
    edges: Array,
    lag: Array,
    around: Array,
) -> None:
    """Fill ``lag`` and ``around``: see `candidates._dips`. The odd lags use the other phase."""
    size, (blocks, lags), zero = tapers.shape[1], overlap.shape, phases.dtype.type(0)
    tapered = np.zeros((2, size + lags // 2 + 4), phases.dtype)
    difference, total = np.empty(lags + 8, phases.dtype), np.empty(lags, phases.dtype)
    x, y, block = tapered[0], tapered[1], size // blocks
    for frame in range(len(starts)):
        parity, start = starts[frame] & 1, starts[frame] >> 1
        own, other = phases[parity, start:], phases[1 - parity, start + parity :]
        mean = zero
        for n in range(size):
            mean += own[n]
        mean /= phases.dtype.type(size)
        for n in range(size):
            x[n], y[n] = (own[n] - mean) * tapers[0, n], (other[n] - mean) * tapers[1, n]
        for k in range(0, (lags + 1) // 2, 3):
            x0, x1, x2, y0, y1, y2 = x[k:], x[k + 1 :], x[k + 2 :], y[k:], y[k + 1 :], y[k + 2 :]
            a = b = c = d = e = f = zero
            for n in range(size - k // 32 * 32):
                a += x[n] * x0[n]
                b += x[n] * y0[n]
                c += x[n] * x1[n]
                d += x[n] * y1[n]
                e += x[n] * x2[n]
                f += x[n] * y2[n]
            for index, correlation in enumerate((a, b, c, d, e, f)):
                difference[2 * k + index] = -correlation
        for index in range(blocks):
            piece, weights, energy = own[index * block :], overlap[index], zero
            for n in range(block):
                energy += (piece[n] - mean) * (piece[n] - mean)
            for n in range(lags):
                difference[n] += energy * weights[n]
        running = zero
        for n in range(lags):
            running += difference[n]
            total[n] = running
        for band in range(len(edges) - 1):
            best = edges[band]
            for n in range(best + 1, edges[band + 1]):
                best = n if difference[n] < difference[best] else best
            lag[frame, band], scale = best, max(total[best] / best, 1.2e-38)
            for side in range(3):
                around[frame, side, band] = difference[best - 1 + side] / scale


@compiled(reorder=True)
def differences(phases: Array, starts: Array, lags: Array, taper: Array, sums: Array) -> None:
    """Fill ``sums`` ``(4, frames)``: see `refine.refine`."""
    zero = phases.dtype.type(0)
    for frame in range(len(starts)):
        start, later = starts[frame], starts[frame] + lags[frame]
        earlier, exact = phases[start & 1, start >> 1 :], phases[later & 1, later >> 1 :]
        short = phases[1 - (later & 1), (later - 1) >> 1 :]
        long = short[1:]
        a = b = c = d = zero
        for n in range(len(taper)):
            a += taper[n] * (short[n] - earlier[n]) ** 2
            b += taper[n] * (exact[n] - earlier[n]) ** 2
            c += taper[n] * (long[n] - earlier[n]) ** 2
            d += taper[n] * (long[n] - short[n]) ** 2
        sums[0, frame], sums[1, frame], sums[2, frame], sums[3, frame] = a, b, c, d


@compiled(reorder=True)
def demodulate(frames: Array, cos: Array, sin: Array, pieces: Array, sums: Array) -> None:
    """Fill ``sums`` ``(frames, harmonics, 2, 7)``: see `harmonics.follow_harmonics`.

    Each harmonic's carrier is the one before it turned once more, which needs no more sines.
    """
    zero, turned = frames.dtype.type(0), np.empty((2, frames.shape[1]), frames.dtype)
    real, imaginary = turned[0], turned[1]
    p1, p2, p3, p4, p5, p6 = pieces[1], pieces[2], pieces[3], pieces[4], pieces[5], pieces[6]
    for frame in range(len(frames)):
        own, own_cos, own_sin = frames[frame], cos[frame], sin[frame]
        for n in range(len(own)):
            real[n], imaginary[n] = own[n], zero
        for harmonic in range(sums.shape[1]):
            for n in range(len(own)):
                x, y = real[n], imaginary[n]
                real[n] = x * own_cos[n] + y * own_sin[n]
                imaginary[n] = y * own_cos[n] - x * own_sin[n]
            for part in range(2):
                wave, a, b, c, d, e, f, g = turned[part], zero, zero, zero, zero, zero, zero, zero
                for n in range(len(wave)):
                    a += wave[n]
                    b += wave[n] * p1[n]
                    c += wave[n] * p2[n]
                    d += wave[n] * p3[n]
                    e += wave[n] * p4[n]
                    f += wave[n] * p5[n]
                    g += wave[n] * p6[n]
                for piece, total in enumerate((a, b, c, d, e, f, g)):
                    sums[frame, harmonic, part, piece] = total
