"""Algorithm 1 of the paper, step by step in float64, with the RIS decoder before steps 3 and 4.

It shares only the streams' decoders with the receiver under test.
"""

import numpy as np
from scipy.special import logsumexp, softmax


def label_bits(stream):
    width = stream.constellation.bits_per_symbol
    return np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1


def decoder_prior(stream, log_likelihood, feedback):
    """Demap (..., points) with the last feedback and decode. Returns log priors and feedback."""
    bits = label_bits(stream)
    metric = log_likelihood.reshape(-1, len(bits)) - feedback @ bits.T
    sides = [[logsumexp(metric[:, column == b], axis=1) for b in (0, 1)] for column in bits.T]
    llr = np.transpose([zero - one for zero, one in sides]) - feedback
    feedback = stream.decode(llr.ravel())[1].astype(float).reshape(llr.shape)
    return (-feedback @ bits.T).reshape(log_likelihood.shape), feedback


def moments(weights, values, spread=0.0):
    mean = (weights * values).sum(axis=-1)
    return mean, (weights * abs(values - mean[..., None]) ** 2).sum(axis=-1).mean() + spread


def algorithm1(Y, G, F, H, noise, pilots, tx, ris, iterations, joint=True):
    """Yield (mu_x, v_x, mu_s, v_s, tau_d, tau_p) after each iteration."""
    Y, G, F, H = (np.asarray(array, complex) for array in (Y, G, F, H))
    (Q, T, M), (N, K), known = Y.shape, F.shape, pilots.shape[1]
    g2, f2, h2 = (np.linalg.norm(matrix) ** 2 for matrix in (G, F, H))
    xs, ss = tx.constellation.points.astype(complex), ris.constellation.points.astype(complex)
    feedback_x, feedback_s = (np.zeros((s.symbols, label_bits(s).shape[1])) for s in (tx, ris))
    mu_x, b = np.zeros((Q, T, K), complex), np.zeros((Q, T, M), complex)
    mu_u = e = np.zeros((Q, T, N), complex)
    v_x, v_u = 1.0, f2 / N
    tau_b = g2 / M * v_u + h2 / M * v_x
    for _ in range(iterations):
        tau_d = N / g2 * (noise + tau_b)  # 1
        d = mu_u + N / g2 * (Y - b) @ G.conj()
        tau_p = f2 / N * v_x  # 2
        p = mu_x @ F.T - tau_p * e
        t = tau_d + tau_p
        like_s = (-(abs(d[..., None] - p[..., None] * ss) ** 2) / t).sum(axis=1)[:, known:]  # 9
        alpha = 0
        if joint:
            alpha, feedback_s = decoder_prior(ris, like_s, feedback_s)
        post_s = softmax(like_s + alpha, axis=-1)
        mu_s, v_s = moments(post_s, ss)  # 10
        certain = abs(pilots[..., None] - ss) < 1e-6
        weights = np.concatenate([certain, post_s], axis=1)[:, None]
        given_s = (tau_p * d[..., None] + tau_d * p[..., None] * ss) / t
        mu_u, v_u = moments(weights, given_s, tau_p * tau_d / t)  # 3
        # 4. Given s, c has the mean p + tau_p (d / s - p) / t. Once x is known tau_p is near 1e-20,
        # where mu_c - p and tau_p - v_c would be rounding error, so tau_p is cancelled by hand:
        # e = (mu_c - p) / tau_p and slope = (tau_p - v_c) / tau_p^2.
        e, spread = moments(weights, (d[..., None] / ss - p[..., None]) / t)
        slope = 1 / t - spread
        like_x = 0
        if h2:
            r = mu_x + K / h2 * (Y - b) @ H.conj()  # 5
            like_x = -(abs(r[..., None] - xs) ** 2) / (K / h2 * (noise + tau_b))
        tau_o = K / f2 / slope  # 6
        o = mu_x + tau_o * e @ F.conj()
        like_x = like_x - abs(o[..., None] - xs) ** 2 / tau_o
        beta = 0
        if joint:
            beta, feedback_x = decoder_prior(tx, like_x, feedback_x)  # 7
        mu_x, v_x = moments(softmax(like_x + beta, axis=-1), xs)  # 8
        previous, tau_b = tau_b, g2 / M * v_u + h2 / M * v_x  # 11
        b = mu_u @ G.T + mu_x @ H.T - tau_b / (noise + previous) * (Y - b)
        yield mu_x, v_x, mu_s, v_s, tau_d, tau_p
