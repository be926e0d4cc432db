"""Detection delay against the measured false-alarm rate, beside alibi-detect, ADWIN, KSWIN and a dummy."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from benchmarks.cases import Case, changes
from benchmarks.common import ask_peer, bare_detector, parser_for, table
from benchmarks.delay_peers import alibi_curves, dummy_curve, embeddings, river_curves
from benchmarks.trials import Curve, Trials, delay_at, make_trials, measure, pooled
from graphcpm import Detector, Graph

BUDGETS = (150, 400, 1000)
COMPARED_AT = 1000
CONTENDERS = ("graphcpm", "alibi-detect, paper's embedding", "alibi-detect, our features", "ADWIN", "KSWIN", "Dummy")


def _alerts(detector: Detector, graph: Graph) -> bool:
    return any(event["type"] == "change" for event in detector.update(graph))


def _all_curves(trials: Trials) -> Iterator[tuple[str, str, Curve]]:
    yield "graphcpm", "", [measure(bare_detector(false_alarm_every=budget), _alerts, trials) for budget in BUDGETS]
    vectors = embeddings(trials)
    for view, window, curve in alibi_curves(trials, vectors):
        yield CONTENDERS[1 if view == "paper" else 2], f"{view}, window {window}", curve
    for kind in ("ADWIN", "KSWIN"):
        for number, curve in river_curves(trials, vectors, kind):
            yield kind, number, curve
    yield "Dummy", "", dummy_curve()


def best_curves(case: Case, seeds: int, forks: int, spacing: int) -> dict[str, list[tuple[float, float]]]:
    """For each contender, the variant with the least delay at the compared rate."""
    found: dict[str, dict[str, list[Curve]]] = defaultdict(lambda: defaultdict(list))
    for seed in range(seeds):
        for contender, variant, curve in _all_curves(make_trials(case, seed, forks, spacing)):
            found[contender][variant].append(curve)
    return {
        name: min(map(pooled, found[name].values()), key=lambda curve: delay_at(curve, COMPARED_AT))
        for name in CONTENDERS
        if name in found
    }


def main(argv: list[str] | None = None) -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--plot", type=Path, help="draw the curves to this image")
    options = parser.parse_args(argv)
    size = (1, 2, 200) if options.quick else (2, 25, 300)
    curves = {}

    def rows() -> Iterator[list[str]]:
        for name, case in changes(options.data).items():
            best = curves[name] = best_curves(case, *size)
            yield [name, *(f"{delay_at(best[who], COMPARED_AT):.1f}" if who in best else "–" for who in CONTENDERS)]

    print(f"Mean delay in graphs, at one measured false alarm in {COMPARED_AT:,}\n")
    table(["Change", *CONTENDERS], rows())
    if options.plot:
        ask_peer("plot_delay.py", {"curves": curves, "path": str(options.plot.resolve())})


if __name__ == "__main__":
    main()
