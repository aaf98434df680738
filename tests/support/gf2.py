"""Slow and plain linear algebra over GF(2), and graph search, to check the package against."""

import numpy as np


def rank(matrix):
    basis = []
    for row in np.asarray(matrix):
        word = int("".join(map(str, row.astype(int))), 2)
        for vector in basis:
            word = min(word, word ^ vector)
        if word:
            basis.append(word)
    return len(basis)


def syndromes(matrix, codewords):
    return matrix @ codewords.T.astype(np.int64) % 2


def messages(code, frames, seed=0):
    return np.random.default_rng(seed).integers(0, 2, (frames, code.k), dtype=np.uint8)


def noisy_llrs(codewords, mean, seed=0):
    noise = np.random.default_rng(seed).standard_normal(codewords.shape)
    return (mean * (1 - 2.0 * codewords) + np.sqrt(2 * mean) * noise).astype(np.float32)


def has_four_cycle(matrix):
    overlaps = (matrix.astype(np.int32) @ matrix.T.astype(np.int32)).tocoo()
    return bool((overlaps.data[overlaps.row != overlaps.col] > 1).any())
