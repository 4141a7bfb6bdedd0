"""Bases as codes: A, C, G, T are 0 to 3, and anything else is N."""

import numpy as np

from bayestx.core.arrays import Bytes

N = 4
LETTERS = np.frombuffer(b"ACGTN", np.uint8)
CODE_OF_BYTE = np.full(256, N, np.uint8)
CODE_OF_BYTE[np.frombuffer(b"ACGTUacgtu", np.uint8)] = [0, 1, 2, 3, 3] * 2
COMPLEMENT = np.array([3, 2, 1, 0, N], np.uint8)


def encode(text: str | bytes) -> Bytes:
    return CODE_OF_BYTE[np.frombuffer(text.encode() if isinstance(text, str) else text, np.uint8)]


def decode(codes: Bytes) -> str:
    return LETTERS[codes].tobytes().decode()


def reverse_complement(codes: Bytes) -> Bytes:
    return COMPLEMENT[codes[::-1]]
