"""A decoder of your own for any LDPC code that sends each column once: bit flipping.

sapit-fec ber awgn --code "ldpc:3,6 n=96 decoder=scripts/bit_flipping.py:Flipper" --ebn0 5,7
"""


class Flipper:
    def __init__(self, code, passes=20):
        self.code, self.H, self.passes = code, code.H.astype(float), passes

    def __call__(self, llr):  # (frames, n) -> decisions (frames, k)
        bits = llr < 0
        for _ in range(self.passes):
            failing = (bits @ self.H.T % 2) @ self.H / self.H.sum(axis=0)
            bits ^= (failing == failing.max(axis=1, keepdims=True)) & (failing > 0.5)
        return bits[:, self.code.info_positions]
