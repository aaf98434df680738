"""The polar chains of TS 38.212, clause by clause and in its own symbols."""

from math import ceil, log2

import numpy as np
from support.polar import generator

from sapit_fec.fec.crc.check import Crc
from sapit_fec.fec.loading.catalogue import standard_table

TABLES = standard_table("nr-polar")


def uplink(a, G):
    A = len(a)
    C = 2 if (A >= 360 and G >= 1088) or A >= 1013 else 1
    g = []
    for segment in np.reshape([0] * (-A % C) + list(a), (C, -1)):
        c = Crc(6 if A <= 19 else 11).attach(segment)
        g += interleave_coded_bits(encode_and_match(c, G // C, 10, 3 if A <= 19 else 0))
    return g + [0] * (G % C)


def downlink(a, E, rnti=None):
    c = Crc("24c").attach(a)
    if rnti is not None:
        c = Crc("24c").attach([1] * 24 + list(a))[24:]
        c[-16:] ^= np.array(list(f"{rnti:016b}"), np.uint8)
    K = len(c)
    interleaved = [c[m - (164 - K)] for m in TABLES["input_interleaver"] if m >= 164 - K]
    return encode_and_match(interleaved, E, 9, 0)


def encode_and_match(c, E, n_max, n_pc):
    K = len(c)
    n1 = ceil(log2(E)) - (9 / 8 * 2 ** (ceil(log2(E)) - 1) >= E and K / E < 9 / 16)
    N = 2 ** max(min(n1, ceil(log2(8 * K)), n_max), 5)
    J = [TABLES["sub_blocks"][32 * n // N] * (N // 32) + n % (N // 32) for n in range(N)]
    frozen = set()
    if E < N and K / E <= 7 / 16:
        last = ceil(3 * N / 4 - E / 2) if E >= 3 * N / 4 else ceil(9 * N / 16 - E / 4)
        frozen = {*J[: N - E], *range(last)}
    elif E < N:
        frozen = set(J[E:])
    Q_I = [q for q in TABLES["sequence"] if q < N and q not in frozen][-(K + n_pc) :]
    n_wm = int(n_pc > 0 and E - K + 3 > 192)
    Q_PC = Q_I[: n_pc - n_wm]
    if n_wm:
        Q_PC.append(min(reversed(Q_I[n_pc:]), key=lambda q: generator(N)[q].sum()))
    u, y, bits = np.zeros(N), [0] * 5, iter(c)
    for n in range(N):
        y = y[1:] + y[:1]
        if n in Q_PC:
            u[n] = y[0]
        elif n in Q_I:
            u[n] = next(bits)
            y[0] ^= int(u[n])
    y = (u @ generator(N) % 2).astype(int)[J]
    if E >= N:
        return [y[k % N] for k in range(E)]
    return list(y[N - E :] if K / E <= 7 / 16 else y[:E])


def interleave_coded_bits(e):
    T = next(T for T in range(200) if len(e) <= T * (T + 1) // 2)
    bits = iter(e)
    v = [[next(bits, None) for _ in range(T - i)] for i in range(T)]
    return [v[i][j] for j in range(T) for i in range(T - j) if v[i][j] is not None]
