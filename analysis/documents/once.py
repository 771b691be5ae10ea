"""A method that many measures share, told once."""

from collections.abc import Iterable, Sequence

from .document import Paragraph

_MOST_NAMED = 20


def listed(names: Iterable[str]) -> str:
    """Like "1 V, 2 V and 6 V"."""
    texts = list(dict.fromkeys(names))
    if len(texts) > _MOST_NAMED:
        return f"{', '.join(texts[:_MOST_NAMED])} and {len(texts) - _MOST_NAMED} more"
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def told_once(tellings: Sequence[tuple[str, Sequence[Sequence[str]]]], lead: str = "At") -> list[Paragraph]:
    """Each measure has a name, and paragraphs of sentences. What all say comes first."""
    tellers: dict[str, dict[int, None]] = {}
    paragraphs: dict[int, dict[str, None]] = {}
    for teller, (_, told) in enumerate(tellings):
        for place, sentences in enumerate(told):
            for sentence in sentences:
                tellers.setdefault(sentence, {})[teller] = None
                paragraphs.setdefault(place, {})[sentence] = None
    texts = [
        " ".join(each for each in own if len(tellers[each]) == len(tellings)) for own in paragraphs.values()
    ]
    particular: dict[tuple[int, ...], list[str]] = {}
    for sentence, own in tellers.items():
        if len(own) < len(tellings):
            particular.setdefault(tuple(own), []).append(sentence)
    for own, sentences in sorted(particular.items(), key=lambda each: 4 * len(each[0]) <= 3 * len(tellings)):
        where = f"{lead} {listed(tellings[each][0] for each in own)}"
        if 4 * len(own) > 3 * len(tellings):
            rest = (name for n, (name, _) in enumerate(tellings) if n not in own)
            where = f"Except {lead.lower()} {listed(rest)}"
        texts.append(f"{where}: {' '.join(sentences)}")
    return [Paragraph(text) for text in texts if text]
