"""A plug-in code in plain NumPy: a square of bits with even parity along each row and column.

sapit-fec codes check scripts/product_code.py:ProductCode
sapit-fec ber awgn --code "scripts/product_code.py:ProductCode side=12" --ebn0 2:1:6
"""

import numpy as np


class ProductCode:
    def __init__(self, side=8):
        self.side, self.k, self.n = side, (side - 1) ** 2, side**2

    def encode(self, bits):  # (frames, k) -> (frames, n)
        square = bits.reshape(-1, self.side - 1, self.side - 1)
        for axis in (1, 2):
            square = np.concatenate([square, square.sum(axis, keepdims=True) % 2], axis)
        return square.reshape(-1, self.n)

    def decode(self, llr, iterations=4):  # (frames, n) -> (frames, k), (frames, n)
        channel = llr.reshape(-1, self.side, self.side).astype(float)
        from_columns = np.zeros_like(channel)
        for _ in range(iterations):
            from_rows = parity_check(channel + from_columns, axis=2)
            from_columns = parity_check(channel + from_rows, axis=1)
        extrinsic = from_rows + from_columns
        info_llr = (channel + extrinsic)[:, :-1, :-1]
        return info_llr.reshape(-1, self.k), extrinsic.reshape(-1, self.n)


def parity_check(llr, axis):
    """What the other bits of an even-parity check say about each bit."""
    soft = np.tanh(llr / 2)
    soft[abs(soft) < 1e-12] = 1e-12
    others = soft.prod(axis, keepdims=True) / soft
    return 2 * np.arctanh(np.clip(others, -1 + 1e-12, 1 - 1e-12))
