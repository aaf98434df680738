"""State evolution and achievable rates."""
