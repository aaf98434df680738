"""Reading and writing parity-check matrices and code files."""
