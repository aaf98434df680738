"""The largest samples that the analyses take. Beyond them a number is surely a slip."""

MOST_SAMPLE_BITS = 10**9
MOST_SAMPLE_BLOCKS = 10**6
