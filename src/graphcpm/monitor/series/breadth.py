"""Whether the parts of a stream, taken together, are farther from their forecasts than they usually get."""

import math

import msgspec

_MEMORY = 256  # updates
_RECORD_MEMORY = 2048
_CLEAR = 4.0  # standard deviations
_LEAST_MEAN = 0.5  # half of what standard normal scores give
_CALM = 1.5
_BEYOND_RECORD = 1.2


class Breadth(msgspec.Struct):
    """Follows the mean square score of one table in one test. It is clear when it passes its own earlier peaks."""

    count: int = 0
    mean: float = 0.0
    variance: float = 0.0
    record: float = 0.0
    peak: float = 0.0
    length: int = 0
    """Of the current excursion."""

    def update(self, square: float, parts: int) -> bool:
        if not square and not self.count:
            return False
        # Independent normal scores give this variance. A young stream has seen too few excursions to show less.
        deviation = math.sqrt(max(self.variance, 2 / parts))
        score = (square - self.mean) / deviation if self.count else 0.0
        bar = max(_CLEAR, _BEYOND_RECORD * self.record)
        self.record *= 1 - 1 / _RECORD_MEMORY
        if score > _CALM:
            self.peak, self.length = max(self.peak, score), self.length + 1
        elif self.peak:
            self.record, self.peak, self.length = max(self.record, min(self.peak, 2 * bar)), 0.0, 0
        self.count = min(self.count + 1, _MEMORY)
        gap = min(square - self.mean, 2 * deviation) if self.count > 1 else square
        self.mean += gap / self.count
        self.variance += (gap * gap * (self.count > 1) - self.variance) / self.count
        # The scores of thin series are small while they are absent, and merely become ordinary when traffic returns.
        return score >= bar and square >= _LEAST_MEAN + _CLEAR * deviation
