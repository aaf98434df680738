"""Detecting a version of NumPy that draws other random numbers from a seed than earlier ones.

NumPy promises to keep its raw random bits, but not how `Generator` turns them into permutations,
integers and noise. If that changed, block i of a seed would no longer be the stored block i.

"Draws" here are any random numbers from NumPy.

docs/glossary.md defines block and hash.
"""

import hashlib

import numpy as np

from sapit_fec.base.errors import warn_user

# The digest of the expected random numbers.
_PINNED = "8f99a33a4703d418"


def unexpected_rng_digest() -> str:
    """A digest of some random numbers from NumPy, or "" if they are the expected ones."""
    rng = _generator()
    draws = [
        rng.integers(0, 2**64, 5, np.uint64),
        rng.integers(1, 2**64, 5, np.uint64),
        rng.integers(0, 2, 64, dtype=np.uint8),
        rng.permutation(300),
        rng.choice(np.arange(4), (3, 5)),
        rng.random(5),
        rng.standard_normal(200).astype(np.float16),  # The last digits depend on the C library.
        np.random.default_rng([1, 2]).integers(0, 1000, 5),
    ]
    found = hashlib.sha256(repr([part.tolist() for part in draws]).encode()).hexdigest()[:16]
    return "" if found == _PINNED else found


def draws_hash_entry() -> dict[str, str]:
    """Warn if NumPy draws unexpected numbers, and return an entry for every hash. Else {}."""
    if not (found := unexpected_rng_digest()):
        return {}
    warn_user(
        f"NumPy {np.__version__} draws other random numbers from a seed than earlier versions "
        "did. Its counts are valid, but are never pooled with theirs. To resume an older file, "
        "install the NumPy that wrote it."
    )
    return {"draws": found}


def _generator() -> np.random.Generator:
    # The seeding has the form that `block_rng` in simulate/frames.py uses. 7 and 3 are arbitrary.
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(7, spawn_key=(3,))))
