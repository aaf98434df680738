"""BCH, Hamming, Golay and Reed-Solomon codes, with algebraic and Chase decoding."""
