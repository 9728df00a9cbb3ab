import numpy as np
import pytest
from pytest import approx

from tests.engine.support import context_at


@pytest.mark.parametrize(
    ("excess", "price"),
    [(lambda x: x / 5, 2 * 5), (lambda x: x * x / 5, 0)],
    ids=["straight, so each violation buys as much", "curved"],
)
def test_only_a_steady_flight_raises_the_price_of_a_violation(excess, price):
    context = context_at(lambda x: (-x[0], excess(x[0])), [1], limits=1)
    for record in context.archive.glance(np.array([[1.0], [10.0], [100.0]])):
        context.aim.safeguard.follow(record)
    assert context.aim.safeguard.least_prices == approx([price])
