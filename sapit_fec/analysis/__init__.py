"""EXIT curves, state evolution, achievable rates and code design."""
