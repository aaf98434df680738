"""No code, and repetition codes."""
