"""Transfer curves and EXIT charts."""
