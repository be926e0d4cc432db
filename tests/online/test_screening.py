import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.core import autoregressive, changes_in, stepped

from graphcpm.monitor.online import screening
from graphcpm.monitor.statistics.cache import DistanceCache
from graphcpm.monitor.statistics.energy import Energy
from graphcpm.monitor.statistics.residual_screen import CLIP, PEERS, SPANS, screen_residuals


def cache_of(points, capacity):
    cache, slots = DistanceCache(capacity), np.zeros((capacity, points.shape[1]))
    for index, point in enumerate(points):
        slots[index % capacity] = point
        cache.push(cdist([point], slots)[0].astype(np.float32))
    return cache


def plain_terms(points, period, coefficients):
    """What the newest point adds to the moving averages."""
    lags, kept = len(coefficients), 1 - 1 / SPANS
    residuals = np.array(
        [points[t] - np.dot(coefficients, points[t - lags : t][::-1]) for t in range(lags, len(points))]
    )
    residuals = residuals[::-1]
    stride = period * max(len(residuals) // (PEERS * period), 1)
    peers = residuals[::stride]
    products = residuals @ (peers[0] - peers[1:].mean(axis=0))
    for phase in range(period):
        products[phase::period] -= products[phase::period].mean()
    products[::stride] = 0
    products = products.clip(-CLIP * np.abs(products).mean(), CLIP * np.abs(products).mean())
    products = ((products - products.mean()) / products.std())[1:]
    recent = [products[: int(3 * span)] for span in SPANS]
    shifts = [part @ weight ** np.arange(len(part)) for part, weight in zip(recent, kept, strict=True)]
    remote = cdist(peers, peers).sum(axis=1)
    spread = (remote[0] - remote.mean()) / remote.std()
    return np.sqrt(1 - kept**2) * [np.sqrt(1 - kept**4) * shifts, np.full(len(SPANS), spread)]


@pytest.mark.parametrize("period", [1, 3, 20])
@pytest.mark.parametrize("coefficients", [(), (0.6, 0, -0.2)])
def test_the_residual_screen_matches_its_formula(period, coefficients):
    points = np.random.default_rng(0).standard_t(2, (100, 3))
    averages, expected, kept = np.zeros((2, len(SPANS))), np.zeros((2, len(SPANS))), 1 - 1 / SPANS
    screen_residuals(cache_of(points, 80).matrix, 25, 95, 100, period, np.array(coefficients, float), averages)
    for stop in range(96, 101):
        expected = expected * [kept**2, kept] + plain_terms(points[25:stop], period, coefficients)
    assert averages == pytest.approx(expected, abs=1e-3)


STREAMS = {
    "dependent": (lambda seed: autoregressive(seed, 860, 5, 0.5), {}),
    "periodic": (lambda seed: stepped(seed, [860], [0], width=5) + np.arange(860)[:, None] % 7, {"period": 7}),
}


@pytest.mark.parametrize("name", STREAMS)
def test_few_steps_of_a_steady_stream_take_a_walk(name, monkeypatch):
    make, settings = STREAMS[name]
    stops, kernel = set(), Energy.kernel
    monkeypatch.setattr(
        Energy, "kernel", lambda self, window, *rest: stops.add(window.stop) or kernel(self, window, *rest)
    )
    assert changes_in(make(0), **settings) == []
    assert stops and sum(stop > 560 for stop in stops) <= 10


@pytest.mark.parametrize("name", STREAMS)
def test_the_residual_screen_hardly_delays_an_alert(name, monkeypatch):
    make, settings = STREAMS[name]

    def delays():
        streams = (make(seed)[:260] + 2.0 * (np.arange(260) >= 200)[:, None] for seed in range(4))
        return [changes_in(points, **settings)[0]["detected"]["index"] - 200 for points in streams]

    screened = delays()
    monkeypatch.setattr(screening, "_SHARE", 0)
    assert min(screened) > 0 and np.mean(screened) <= np.mean(delays()) + 1
