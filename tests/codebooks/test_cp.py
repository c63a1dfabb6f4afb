import math
import os

import numpy as np
import pytest
from oracles import all_pmis, all_words, cp_words

import sionna_cp as cp
from sionna_cp.codebooks.fields import Field


@pytest.fixture(scope="module")
def galois():
    if os.environ.get("KERAS_BACKEND") == "torch":
        pytest.importorskip("galois", reason="field arithmetic does not depend on the backend")
    import galois

    return galois


@pytest.mark.parametrize(
    ("n", "k", "p", "points", "character"),
    [(8, 4, 11, None, 1), (4, 4, 5, [4, 2, 1, 3], 3), (64, 64, 67, None, 2), (3, 2, 8191, None, 9)],
)
def test_prime_field_equals_the_definition(n, k, p, points, character):
    codebook = cp.CPCodebook(n, k, p, points, character)
    pmi = np.random.default_rng(0).integers(p, size=(3, 20, k))
    wanted = cp_words(pmi, p, points or range(1, n + 1), character)
    np.testing.assert_allclose(codebook.codewords(pmi, "double")[..., 0], wanted, atol=1e-12)
    assert (codebook.size, codebook.num_bits) == (p**k, math.ceil(k * math.log2(p)))


def test_default_field_is_the_next_prime():
    assert [cp.CPCodebook(n, 1).q for n in (1, 2, 4, 7, 8, 16, 32)] == [2, 3, 5, 11, 11, 17, 37]


def test_full_rate_repeats_each_line_p_times():
    words = all_words(cp.CPCodebook(4, 4))[..., 0]
    assert ((np.abs(words @ words.conj().T) > 1 - 1e-9).sum(axis=1) == 5).all()


@pytest.mark.parametrize("q", [4, 8, 9, 13, 16, 25, 27, 64, 81])
def test_field_arithmetic_equals_galois(galois, q):
    field, reference = Field(q), galois.GF(q, compile="python-calculate")
    a, b = np.random.default_rng(q).integers(q, size=(2, 300))
    np.testing.assert_array_equal(field.add(a, b), reference(a) + reference(b))
    np.testing.assert_array_equal(field.multiply(a, b), reference(a) * reference(b))
    np.testing.assert_array_equal(field.power(a, 5), reference(a) ** 5)
    np.testing.assert_array_equal(field.trace(np.arange(q)), reference.elements.field_trace())


@pytest.mark.parametrize(("q", "n", "k", "character"), [(4, 3, 3, 1), (8, 7, 4, 3), (9, 8, 4, 7)])
def test_prime_power_field_equals_the_definition(galois, q, n, k, character):
    field = galois.GF(q, compile="python-calculate")
    p, points = field.characteristic, field(np.arange(1, n + 1))
    codebook = cp.CPCodebook(n, k, q, character=character)
    assert codebook.size == q ** (k - k // p)
    pmi = all_pmis(codebook.radices)[::7]
    values = field.Zeros((len(pmi), n))
    for column, degree in zip(pmi.T, [j for j in range(1, k + 1) if j % p], strict=True):
        values += field(column)[:, None] * points**degree
    traces = np.array((field(character) * values).field_trace(), int)
    wanted = np.exp(2j * np.pi * traces / p) / np.sqrt(n)
    np.testing.assert_allclose(codebook.codewords(pmi, "double")[..., 0], wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 9}, "k must be between 1 and num_ant = 8, got 9"),
        ({"k": 0}, "k must be between 1 and num_ant = 8, got 0"),
        ({"k": 2.5}, "k must be an integer, got 2.5"),
        ({"q": 12}, "q must be a field size .* got 12"),
        ({"q": 7}, "q must be greater than num_ant = 8, got 7"),
        ({"points": [1, 2, 3, 4, 5, 6, 7, 7]}, "points must be distinct, got 7"),
        ({"points": range(8)}, "points must be between 1 and q - 1 = 10, got 0"),
        ({"points": [1, 2]}, "points must have num_ant = 8 elements, got 2"),
        ({"character": 0}, "character must be between 1 and q - 1 = 10, got 0"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        cp.CPCodebook(**{"num_ant": 8, "k": 2, **arguments})
