"""The one reader of text tables and array files."""
