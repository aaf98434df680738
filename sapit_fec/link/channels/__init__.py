"""Channels for one code: codewords go in, and LLRs of their bits come out.

The modules that declare channels import no numerical library at their top, so that `--help` can
read their settings.
"""
