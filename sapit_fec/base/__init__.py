"""What every part builds on: errors, arrays, declared settings, and reading and writing files."""
