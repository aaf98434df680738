"""LDPC codes and belief propagation."""
