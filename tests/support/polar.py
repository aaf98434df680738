"""Polar codes as the textbooks have them: bit by bit, in double precision."""

from functools import cache, reduce

import numpy as np
from scipy.special import logsumexp


@cache
def generator(length):
    return reduce(np.kron, [[[1, 0], [1, 1]]] * (length.bit_length() - 1), np.ones((1, 1), int))


def box_plus(a, b):
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


def min_sum(a, b):
    return np.sign(a) * np.sign(b) * np.minimum(abs(a), abs(b))


def list_decode(llr, frozen, size, check=box_plus):
    """One frame's listed words x and their log probabilities, and the paths that were dropped.

    Each of those is its first bits of u, and the log probability of the codewords behind it.
    """
    logs, sources, dropped = np.zeros(1), np.zeros((1, 0), int), []

    def visit(values, start):
        nonlocal logs, sources
        if values.shape[1] > 1:
            a, b = np.split(values, 2, axis=1)
            left, first = visit(check(a, b), start)
            right, second = visit(b[first] + (1 - 2 * left) * a[first], start + a.shape[1])
            return np.hstack([left[second] ^ right, right]), first[second]
        paths = len(logs)
        logs = np.concatenate([logs - np.logaddexp(0, sign * values[:, 0]) for sign in (-1, 1)])
        sources = np.column_stack([np.tile(sources, (2, 1)), np.repeat([0, 1], paths)])
        kept = np.arange(paths)
        if not frozen[start]:
            kept, lost = np.split(np.argsort(-logs), [size])
            if lost.size:
                dropped.append((sources[lost], logs[lost] - np.log(2) * frozen[start:].sum()))
        logs, sources = logs[kept], sources[kept]
        return kept[:, None] // paths, kept % paths

    words, _ = visit(np.asarray(llr, float)[None], 0)
    return words, logs, dropped


def given_first_bits(llr, known):
    """The posterior LLRs of x, (paths, N), if u starts with `known` and goes on at random."""
    length = llr.shape[-1]
    if known.shape[1] == length:
        return 1e9 * (1 - 2 * (known @ generator(length) % 2))
    if not known.shape[1]:
        return llr
    a, b = np.split(np.broadcast_to(llr, (len(known), length)), 2, axis=1)
    if known.shape[1] >= length // 2:
        signs = 1 - 2 * (known[:, : length // 2] @ generator(length // 2) % 2)
        right = given_first_bits(b + signs * a, known[:, length // 2 :])
        return np.hstack([signs * right, right])
    left = given_first_bits(box_plus(a, b), known) - box_plus(a, b)
    return np.hstack([a + box_plus(left, b), b + box_plus(left, a)])


def mixture(llrs, logs):
    """The bits' LLRs over several cases, from those in each case (cases, bits) and its weight."""
    zero, one = (logsumexp(logs[:, None] - np.logaddexp(0, s * llrs), axis=0) for s in (-1, 1))
    return zero - one


def soft_cancellation(llr, frozen, iterations):
    """The extrinsic LLRs of x and the LLRs of u, for frames (frames, N)."""
    source, remembered = np.zeros(llr.shape), {}

    def visit(values, start):
        size = values.shape[1]
        if size == 1:
            source[:, start] = values[:, 0]
            return np.full(values.shape, 1e6 * frozen[start])
        a, b = np.split(values, 2, axis=1)
        right = remembered.get((start, size), 1e6 * frozen[start + size // 2 : start + size].all())
        left = visit(box_plus(a, b + right), start)
        right = remembered[start, size] = visit(b + box_plus(a, left), start + size // 2)
        return np.hstack([box_plus(left, b + right), right + box_plus(a, left)])

    return [visit(llr.astype(float), 0) for _ in range(iterations)][-1], source
