"""TS 36.212 and TS 38.212 transcribed bit by bit, with the standards' letters. None is <NULL>."""

from math import ceil, floor

import numpy as np

from sapit_fec import load_code

CRC24A = (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)
CRC24B = (24, 23, 6, 5, 1, 0)
CRC16 = (16, 12, 5, 0)

LTE_SIZES = [*range(40, 512, 8), *range(512, 1024, 16), *range(1024, 2048, 32)]
LTE_SIZES += range(2048, 6145, 64)
TURBO_P = [0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30]
TURBO_P += [1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31]
CONV_P = [1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31]
CONV_P += [0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30]
NR_SIZES = sorted(a << j for a in (2, 3, 5, 7, 9, 11, 13, 15) for j in range(8) if a << j <= 384)


def with_crc(a, g):
    L, generator, register = g[0], sum(1 << power for power in g), 0
    for bit in [*a, *[0] * L]:
        register = register << 1 | (bit or 0)
        register ^= generator * (register >> L)
    return [*a, *(register >> (L - 1 - i) & 1 for i in range(L))]


def bits_of_block(r, C, G, NL, Qm):
    is_short = r <= C - (G // (NL * Qm)) % C - 1
    return NL * Qm * (floor if is_short else ceil)(G / (NL * Qm * C))


def select(w, k0, Ncb, E):
    e, j = [], 0
    while len(e) < E:
        if w[(k0 + j) % Ncb] is not None:
            e.append(w[(k0 + j) % Ncb])
        j += 1
    return e


def nr_base_graph(A, R):
    return 2 if A <= 292 or (A <= 3824 and R <= 0.67) or R <= 0.25 else 1


def nr_transport_block(a, G, graph, Qm=1, NL=1, rv=0, TBS_LBRM=None):
    b = with_crc(a, CRC24A if len(a) > 3824 else CRC16)
    B, Kcb = len(b), 8448 if graph == 1 else 3840
    L, C = (0, 1) if Kcb >= B else (24, ceil(B / (Kcb - 24)))
    K1 = (B + C * L) // C
    Kb = 22 if graph == 1 else 10 if B > 640 else 9 if B > 560 else 8 if B > 192 else 6
    Zc = min(Z for Z in NR_SIZES if Kb * Z >= K1)
    K, N = (22 * Zc, 66 * Zc) if graph == 1 else (10 * Zc, 50 * Zc)
    encoder, g = load_code(f"nr-ldpc-bg{graph}", k=K, n=N, lifting=Zc), []
    for r in range(C):
        c = b[r * (K1 - L) : (r + 1) * (K1 - L)]
        c = with_crc(c, CRC24B) if C > 1 else c
        d = encoder.encode(c + [0] * (K - K1)).tolist()
        for k in range(max(K1, 2 * Zc), K):
            d[k - 2 * Zc] = None
        Ncb = N if TBS_LBRM is None else min(N, 3 * TBS_LBRM // (2 * C))
        if graph == 1:
            k0 = floor((0, 17, 33, 56)[rv] * Ncb / (66 * Zc)) * Zc
        else:
            k0 = floor((0, 13, 25, 43)[rv] * Ncb / (50 * Zc)) * Zc
        E = bits_of_block(r, C, G, NL, Qm)
        e = select(d, k0, Ncb, E)
        g += [e[i * E // Qm + j] for j in range(E // Qm) for i in range(Qm)]
    return g


def lte_segments(b):
    B = len(b)
    L, C = (0, 1) if B <= 6144 else (24, ceil(B / (6144 - 24)))
    B1 = B + C * L
    K_plus = min(K for K in LTE_SIZES if C * K >= B1)
    K_minus = C_minus = 0
    if C > 1:
        K_minus = max(K for K in LTE_SIZES if K_plus > K)
        C_minus = floor((C * K_plus - B1) / (K_plus - K_minus))
    F = (C - C_minus) * K_plus + C_minus * K_minus - B1
    rest = [None] * F + b
    for r in range(C):
        Kr = K_minus if r < C_minus else K_plus
        c, rest = rest[: Kr - L], rest[Kr - L :]
        yield with_crc(c, CRC24B) if C > 1 else c


def lte_constituent(c):
    """x and z of Figure 5.1.3-2, with three steps of termination."""
    x, z, s = [], [], [0, 0, 0]
    for k in range(len(c) + 3):
        x.append((c[k] or 0) if k < len(c) else s[1] ^ s[2])
        fed = x[k] ^ s[1] ^ s[2]
        z.append(fed ^ s[0] ^ s[2])
        s = [fed, s[0], s[1]]
    return x, z


def lte_turbo_streams(c):
    K = len(c)
    x, z = lte_constituent(c)
    x1, z1 = lte_constituent([c[i] for i in load_code("lte-turbo", k=K).interleaver.permutation])
    d0 = [*x[:K], x[K], z[K + 1], x1[K], z1[K + 1]]
    d1 = [*z[:K], z[K], x[K + 2], z1[K], x1[K + 2]]
    d2 = [*z1[:K], x[K + 1], z[K + 2], x1[K + 1], z1[K + 2]]
    for k in range(c.count(None)):
        d0[k] = d1[k] = None
    return d0, d1, d2


def sub_block(d, P, shift=0):
    R = ceil(len(d) / 32)
    y = [None] * (32 * R - len(d)) + d
    return [y[(P[k // R] + 32 * (k % R) + shift) % (32 * R)] for k in range(32 * R)]


def lte_transport_block(a, G, Qm=1, NL=1, rv=0, NIR=None):
    blocks, f = list(lte_segments(with_crc(a, CRC24A))), []
    for r, c in enumerate(blocks):
        d0, d1, d2 = lte_turbo_streams(c)
        v0, v1, v2 = sub_block(d0, TURBO_P), sub_block(d1, TURBO_P), sub_block(d2, TURBO_P, 1)
        w = v0 + [bit for pair in zip(v1, v2, strict=True) for bit in pair]
        R, Ncb = len(v0) // 32, len(w) if NIR is None else min(NIR // len(blocks), len(w))
        k0 = R * (2 * ceil(Ncb / (8 * R)) * rv + 2)
        f += select(w, k0, Ncb, bits_of_block(r, len(blocks), G, NL, Qm))
    return f


def lte_control_channel(c, E):
    w = []
    for G in (0o133, 0o171, 0o165):
        taps = [delay for delay in range(7) if G >> (6 - delay) & 1]
        w += sub_block([sum(c[k - delay] for delay in taps) % 2 for k in range(len(c))], CONV_P)
    return select(w, 0, len(w), E)


def payload(k):
    return np.random.default_rng(k).integers(0, 2, k).tolist()
