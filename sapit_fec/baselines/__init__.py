"""The schemes and receivers that SAPIT is compared with."""
