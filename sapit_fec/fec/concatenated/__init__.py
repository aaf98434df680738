"""Codes made of other codes: products and serial concatenations."""
