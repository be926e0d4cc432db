"""64-bit keys for names and structures that are the same in every process."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from graphcpm.monitor.compiled import kernel


@kernel
def mix(first: np.uint64, second: np.uint64) -> np.uint64:
    """One key from two, in order. The constants are SplitMix64's."""
    key = first * np.uint64(0x9E3779B97F4A7C15) + second + np.uint64(1)
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@kernel
def _keys_of_pieces(letters: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    keys = np.empty(len(lengths), np.uint64)
    start = 0
    for piece, length in enumerate(lengths):
        key = np.uint64(length)
        for position in range(start, start + length):
            key = mix(key, np.uint64(letters[position]))
        keys[piece] = key
        start += length
    return keys


def text_keys(texts: Sequence[str]) -> np.ndarray:
    letters = np.frombuffer("".join(texts).encode("utf-32-le", "surrogatepass"), np.uint32)
    return _keys_of_pieces(letters, np.fromiter(map(len, texts), np.int64, len(texts)))


_keys_of_few = lru_cache(maxsize=1024)(text_keys)
_keys_of_many = lru_cache(maxsize=2)(text_keys)  # the window and the local tests ask for the same ids in turn


def shared_text_keys(texts: tuple[str, ...]) -> np.ndarray:
    """`text_keys` for ids and labels, which mostly repeat from graph to graph. Do not write to the result."""
    return _keys_of_few(texts) if len(texts) <= 128 else _keys_of_many(texts)
