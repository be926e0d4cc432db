import pytest

from graphcpm.monitor.explain import phrases


def cause(before=30, after=0, **place):
    kind = "node" if "node" in place else "edge" if place else "graph"
    entry = {"kind": kind, **place, "of": "edges", "attribute": "multiplicity", "measure": "amount", "clear": True}
    figures = {"before": before, "after": after, "movement": "rose" if after > before else "fell"}
    return entry | figures | {"subject": phrases.subject(entry, directed=True)}


@pytest.mark.parametrize(
    ("causes", "sentence"),
    [
        ([cause(after=15)], "Total rows fell from 30 to 15 an hour."),
        (
            [cause(0.5, node="pier", direction="in"), cause(node="pier", direction="out")],
            "Rows into pier fell from 12 to 0 a day; rows out of it fell too.",
        ),
        (
            [cause(source=source, target="db") for source in "abc"],
            "Rows on a → db fell from 30 to 0 an hour, and likewise on 2 other edges at db.",
        ),
        (
            [cause(source="a", target="db"), cause(source="b", target="db"), cause(1, 9, source="c", target="db")],
            "Rows on a → db fell from 30 to 0 an hour; 2 other things moved too.",
        ),
    ],
)
def test_the_sentence_of_an_incident(causes, sentence):
    assert phrases.incident(causes, 3600) == sentence
