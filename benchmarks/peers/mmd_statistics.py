"""alibi-detect's online MMD statistic along a steady stream, and along the branches where it changes.

Its `score` takes one point a call, which is slow. So its kernel and reference give the scores of a whole stream at
once, and the first of them are checked against `score`.
"""

import json
import sys
from itertools import product

import numpy as np
import torch
from alibi_detect.cd.pytorch.mmd_online import MMDDriftOnlineTorch
from numpy.lib.stride_tricks import sliding_window_view

CHECKED = 100
BLOCK = 200  # scores from one kernel matrix


class WithoutThresholds(MMDDriftOnlineTorch):
    """Skips the bootstrap of its own thresholds, since every threshold is tried on the statistic."""

    def _configure_thresholds(self) -> None:
        self.thresholds = [np.inf] * self.window_size


def scores(mmd: MMDDriftOnlineTorch, points: np.ndarray) -> list[float]:
    """The statistic of every full window of these points."""
    window, points = mmd.window_size, torch.from_numpy(points)
    found = []
    for first in range(0, len(points) - window + 1, BLOCK):
        block = points[first : first + BLOCK + window - 1]
        to_reference = mmd.kernel(mmd.x_ref[mmd.ref_inds], block).mean(0).detach().numpy()
        among = mmd.kernel(block, block).detach().fill_diagonal_(0).numpy()
        within = np.einsum("iijk->i", sliding_window_view(among, (window, window))) / (window * (window - 1))
        found += (float(mmd.k_xx_sub_sum) + within - 2 * sliding_window_view(to_reference, window).mean(1)).tolist()
    return found


torch.set_num_threads(1)
torch.manual_seed(0)
np.random.seed(0)
arrays, question = dict(np.load(sys.argv[1])), json.loads(sys.argv[2])
reference, forks = question["reference"], question["forks"]
answers = []
for view, window in product(question["views"], question["windows"]):
    steady, branches = arrays[f"{view} steady"], arrays[f"{view} branches"]
    mmd = WithoutThresholds(steady[:reference], 200, window, device="cpu", verbose=False)
    seen = np.concatenate([mmd.test_window[1:].numpy(), steady[reference:]])
    along = scores(mmd, seen)
    changed = [
        scores(mmd, np.concatenate([seen[fork - reference :][: window - 1], branch]))
        for fork, branch in zip(forks, branches, strict=True)
    ]
    expected = [mmd.score(point) for point in steady[reference : reference + CHECKED]]
    np.testing.assert_allclose(along[:CHECKED], expected, atol=1e-3)  # single precision; scores vary by about 0.1
    answers.append([view, window, along, changed])
print(json.dumps(answers))
