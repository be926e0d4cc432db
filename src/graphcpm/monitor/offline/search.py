"""Finds the changes of a sequence, at a level that holds over all its splits and views."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from graphcpm.monitor.offline.assumption import Assumption, DependenceEstimator, detect_period
from graphcpm.monitor.offline.measurements import Measurements, Progress
from graphcpm.monitor.offline.segment import Segment, rank_among
from graphcpm.monitor.offline.settings import ScanSettings
from graphcpm.monitor.settings import DetectorSettings
from graphcpm.monitor.statistics.asymptotic import asymptotic_p_values
from graphcpm.monitor.statistics.permutations import seed_of
from graphcpm.monitor.statistics.registry import STATISTICS
from graphcpm.monitor.statistics.statistic import Statistic

_BATCH_ENTRIES = 2**18


class Candidate(NamedTuple):
    split: int
    p_value: float
    view: str
    is_jump: bool = False


class SplitTest(NamedTuple):
    """The test of one segment, for each of its splits, in the view with the most evidence of a change."""

    segment: Segment
    view: str
    statistics: np.ndarray
    p_values: np.ndarray

    @property
    def best(self) -> Candidate:
        split = int(self.statistics.argmax())
        return Candidate(self.segment.start + split, float(self.p_values[split]), self.view)


def _split_test(segments: Sequence[Segment], draws: int) -> SplitTest:
    """The observed order is treated like the permutations, so its rank among them gives an exact p-value."""
    ranks = np.array([segment.best_ranks(draws)[1] for segment in segments])
    segment = segments[int(ranks[:, 0].argmax())]
    projection, _ = segment.best_ranks(draws)
    of_splits = rank_among(segment.draw(draws)[projection], segment.rounded(segment.statistics)[projection])
    reaching = draws + 1 - np.searchsorted(np.sort(ranks.max(axis=0)), of_splits)
    return SplitTest(
        segment, segment.projections[projection].view, segment.statistics[projection], reaching / (draws + 1)
    )


def _permute(segments: Sequence[Segment], settings: ScanSettings, progress: Progress, give_up: bool) -> SplitTest:
    """With `give_up`, stops once the p-value cannot reach the level. That never adds a false change."""
    batch = max(_BATCH_ENTRIES // max(segment.stop - segment.start for segment in segments), 8)
    draws, total = 0, settings.draws
    while draws < total:
        progress("Testing", draws, total)
        draws = min(draws + (min(batch, draws + 32) if give_up else batch), total)
        for segment in segments:
            segment.draw(draws)
        if give_up and _split_test(segments, draws).best.p_value * (draws + 1) > 2 + 2 * settings.alpha * (total + 1):
            break
    return _split_test(segments, draws)


def _approximate(whole: Segment, phases: int, margin: int) -> SplitTest:
    """Asymptotic p-values, with a Bonferroni correction for the number of views."""
    traces = []
    for projection, statistics in zip(whole.projections, whole.statistics, strict=True):
        p_values = asymptotic_p_values(statistics, projection.data.shape[1], phases, margin)
        traces.append(SplitTest(whole, projection.view, statistics, np.minimum(p_values * len(whole.projections), 1)))
    return min(traces, key=lambda trace: trace.best.p_value)


def search(
    measured: Measurements, detector: DetectorSettings, settings: ScanSettings, progress: Progress
) -> tuple[Assumption, SplitTest, list[Candidate]]:
    """What was assumed, the test of the whole sequence, and the significant changes in order of time."""
    statistic, adapts = STATISTICS[detector.method], detector.dependence == "auto"
    assumption = Assumption(detector.period or (detect_period(measured) if adapts else None))
    whole, found = _divide(measured, statistic, assumption, settings, progress)
    # Dependence is looked for only after the exact test has rejected, so independent graphs keep that test's level.
    if not (adapts and found):
        return assumption, whole, found
    dependence = DependenceEstimator(measured, assumption.period, whole.best.split, whole.view)
    if not dependence.is_evident([candidate.split for candidate in found]):
        return assumption, whole, found
    splits, p_value = dependence.jumps(settings.margin, settings.alpha)
    jumps = [Candidate(split, max(p_value, whole.best.p_value), whole.view, True) for split in splits]
    # False changes make dependence look weaker than it is, so it is refitted until no more changes drop out.
    while found:
        suspected = sorted({candidate.split for candidate in (*found, *jumps)})
        assumption = assumption._replace(coefficients=dependence.coefficients(suspected))
        of_residuals, found = _divide(measured, statistic, assumption, settings, progress, jumps)
        if len(found) >= len(suspected):
            break
    return assumption, whole if jumps else of_residuals, found


def _divide(
    measured: Measurements,
    statistic: Statistic,
    assumption: Assumption,
    settings: ScanSettings,
    progress: Progress,
    known: Sequence[Candidate] = (),
) -> tuple[SplitTest, list[Candidate]]:
    """Binary segmentation, until no split is significant. The first cuts are the `known` changes, if there are any."""
    seed, count, margin = seed_of(measured.graphs), len(measured.graphs), settings.margin
    whole = Segment(measured, statistic, assumption, margin, 0, count, seed)
    if settings.asymptotic:
        first = _approximate(whole, assumption.period or 1, margin)
    else:
        first = _permute([whole], settings, progress, give_up=bool(known))
    first = first._replace(statistics=statistic.reported(first.statistics))
    found: list[Candidate] = []
    segments, test = [whole], first
    while new := known or ([test.best] if test.best.p_value <= settings.alpha else []):
        if not statistic.searches_right_end:
            return first, [new[0]]
        found, known = [*found, *new], ()
        segments.remove(test.segment)
        test.segment.projections.clear()  # frees its matrices
        bounds = test.segment.start, *sorted(candidate.split for candidate in new), test.segment.stop
        segments += [
            Segment(measured, statistic, assumption, margin, start, stop, seed)
            for start, stop in pairwise(bounds)
            if stop - start >= max(2 * margin, margin + assumption.lags + 1)
        ]
        if not segments:
            break
        test = _permute(segments, settings, progress, give_up=True)
    return first, sorted(found)
