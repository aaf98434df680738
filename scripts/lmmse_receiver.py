"""A receiver of your own in plain NumPy: it detects each stream by LMMSE, given the other.

sapit-fec ber sapit --receiver scripts/lmmse_receiver.py:Alternating --option margin=1,2 \
    --tx-antennas 4 --rx-antennas 32 --ris-elements 16 --pilots 4 --subblocks 50 --snr-db 0:2:6
"""

import numpy as np


class Alternating:
    def __init__(self, problem, margin=1.0):  # `margin` inflates the other stream's doubt.
        self.problem, self.margin = problem, margin

    def iterate(self, tx, ris):
        Y, G, F, H = self.problem.Y, self.problem.G, self.problem.F, self.problem.H
        pilots = self.problem.pilots.shape[1]
        gain = abs(G) ** 2 @ abs(F) ** 2  # (M, K), by way of the RIS

        # X through each sub-block's mean channel. What is unknown of S counts as noise.
        S = np.hstack([self.problem.pilots, ris.mean])
        B = (G * S[:, None]) @ F + H  # (Q, M, K)
        noise = 1 + self.margin * ris.mse * gain.sum(axis=1).mean()
        tx.update(*lmmse(B[:, None], Y, noise, *tx.prior()))

        # S through the columns g_n (F x)_n of a sub-block's slots, with X's doubt as noise.
        columns = G * (tx.mean @ F.T)[:, :, None]  # (Q, T, M, N)
        rest = Y - tx.mean @ H.T - (columns[..., :pilots] * S[:, None, None, :pilots]).sum(axis=3)
        A = columns[..., pilots:].reshape(len(Y), -1, ris.shape[1])  # (Q, T M, N - N_P)
        noise = 1 + self.margin * tx.mse * (gain + abs(H) ** 2).sum(axis=1).mean()
        ris.update(*lmmse(A, rest.reshape(len(Y), -1), noise, *ris.prior()))


def lmmse(A, y, noise, mean, variance):
    """The message on each entry of x from y = A x + noise, given the other entries' priors."""
    gram = A.conj().mT.astype(complex) @ A / noise
    residual = A.conj().mT @ (y[..., None] - A @ mean[..., None]) / noise
    inverse = np.linalg.inv(np.eye(A.shape[-1]) + gram * variance[..., None, :])
    own = np.diagonal(inverse @ gram, axis1=-2, axis2=-1).real
    share = 1 - variance * own
    return ((inverse @ residual)[..., 0] + own * mean) / share, own / share
