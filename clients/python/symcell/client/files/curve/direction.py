"""Whether a test is tension or compression. Many machines record both as positive."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symcell.client.files.curve import plausibility, words
from symcell.v1.arrays import Floats
from symcell.v1.errors import InvalidInput

AS_DESIGNED = "as in the design's objectives"
NAMES = {1: "tension", -1: "compression"}

_NAME_LABEL = re.compile(
    r"(\w+ )?(specimen|sample|operator|user|customer|company|material|batch|lot|project|file"
    r"|machine|probe|prufer|kunde|werkstoff)( ?(name|label|id))? ?[:=\t]"
)
_TEST_LABEL = re.compile(r"\b(test|method|mode|loading|direction)\b(?! (date|time|by|id|no)\b)")


@dataclass(frozen=True)
class Wording:
    """The two columns' headings, the other lines of text (cells joined by tabs), and the names
    of the file, its sheet and its other columns."""

    file: str
    headings: list[str]
    lines: list[str]
    names: list[str]

    def saying(self, meaning: re.Pattern[str]) -> str | None:
        """The first heading, line or name that matches `meaning`, or None."""
        for text in (*self.headings, *self.lines, *self.names):
            # The Spanish "tensión" is any stress.
            if meaning.search(words.folded(re.sub("(?i)tensión", "esfuerzo", text))):
                return text
        return None

    def unknown_texts(self) -> Iterator[tuple[str, bool]]:
        """Each text with unknown words, and whether it stands where the test's kind is named."""
        yield from ((text, True) for text in self.headings if words.unknown(text))
        for text in self.lines:
            line = words.folded(text)
            if words.unknown(text) and not _NAME_LABEL.match(line):
                yield text, words.is_foreign(text) or bool(_TEST_LABEL.search(line))


def sides(strain: Floats, stress: Floats) -> list[int]:
    """The signs of strain under which the specimen is loaded, the further one first."""
    size = np.abs(stress)
    main = int(np.sign(strain[size.argmax()]) or np.sign(strain[np.abs(strain).argmax()]))
    loaded = size > size[np.abs(strain).argmin()] + 0.02 * size.max()
    reach = {sign: (sign * strain[loaded]).max(initial=0) for sign in (main, -main)}
    if reach[-main] <= min(0.02, 0.05 * reach[main]):
        return [main]
    return sorted(reach, key=lambda sign: (-reach[sign], -sign))


def refuse_shear(wording: Wording, names: list[str], told: bool) -> None:
    """Refuse a test in simple shear or torsion. Pure shear is a planar tension, and passes.

    `names` are of the file and its sheet. If the user has `told` the loading, only headings count.
    """
    others = [] if told else [*wording.lines, *names]
    for text in (*wording.headings, *others):
        rest, heading = words.TEST["planar"].sub(" ", words.folded(text)), text not in others
        if words.SHEAR.search(rest) or (heading and words.SHEAR_SYMBOL.search(rest)):
            raise InvalidInput(
                wording.file,
                f"says {_shown(text)}, so it is a test in shear, and only tension and compression "
                "are read" + "; if it is one of those, set loading" * (not heading),
            )


def counts_compression_positive(wording: Wording) -> bool:
    """Whether the headings speak of compression alone."""
    headings = Wording(wording.file, wording.headings, [], [])
    return bool(headings.saying(words.COMPRESSION)) and not headings.saying(words.TENSION)


def why_tension(
    wording: Wording, strain: Floats, stress: Floats, solid: bool, converted: bool
) -> str:
    """The evidence that a curve of positive values is tension. Raises if there is too little."""
    past_flat = strain.max() >= 1 and not converted  # nothing is compressed by its whole height
    mention = wording.saying(words.COMPRESSION)
    if mention and (mention in wording.headings or not past_flat):
        raise ask(wording.file, f"has positive values, but says {_shown(mention)}")
    if said := wording.saying(words.TENSION):
        return f"as it says {_shown(said)}"
    if past_flat:
        return "as its strain reaches 1"
    if solid and plausibility.has_shape_of_compression(strain, stress):
        raise ask(wording.file, "has positive values, but stiffens as rubber does in compression")
    reason = "by its signs"
    for text, decisive in wording.unknown_texts():
        # Solid rubber softens only in tension. A porous sheet may do so in compression too, so
        # there the shape answers only for stray words, which are mostly names.
        stiffening = plausibility.stiffening(strain, stress)
        if not (solid and stiffening < 0.97) and (decisive or stiffening > 1.03):
            raise ask(
                wording.file,
                f"has positive values, and {_shown(text)} is not understood well enough to rule "
                "out compression",
            )
        reason = "by its signs and its shape"
    return reason


class Evidence(NamedTuple):
    """What a file shows of its direction."""

    loading: str
    reason: str
    is_firm: bool  # as signs and headings are, and a title or a file's name is not


def of_part(wording: Wording, deflection: Floats, force: Floats) -> Evidence | None:
    """The direction that a part's test shows, if any. Positive values alone show none."""
    peak = np.abs(force).argmax()
    if len(sides(deflection, force)) == 2:
        return None
    if deflection[peak] < 0 and force[peak] < 0:
        return Evidence("compression", "by its signs", True)
    folded = {text: words.folded(text) for text in wording.lines}
    titles = [
        text
        for text, line in folded.items()
        if _TEST_LABEL.search(line) and not _NAME_LABEL.match(line)
    ]
    headings = Wording(wording.file, wording.headings, [], [])
    for source in headings, Wording(wording.file, [], titles, wording.names):
        pressed, pulled = source.saying(words.COMPRESSION), source.saying(words.TENSION)
        if (said := pressed or pulled) and not (pressed and pulled):
            loading = "compression" if pressed else "tension"
            return Evidence(loading, f"as it says {_shown(said)}", source is headings)
    return None


def decide(
    file: str, given: str | None, shown: Evidence | None, expected: str | None
) -> tuple[str, str]:
    """The direction of a part's test, and the reason for it unless it was `given`."""
    if given:
        return given, ""
    if shown and (shown.is_firm or expected in (None, shown.loading)):
        return shown.loading, shown.reason
    if shown:
        raise ask(file, f"may be {shown.loading}, {shown.reason}, but the design is for {expected}")
    if expected:
        return expected, AS_DESIGNED
    raise ask(file, "does not say which way the part was loaded")


def ask(file: str, problem: str) -> InvalidInput:
    """The error for a file that could be either tension or compression."""
    return InvalidInput("loading", f'{file} {problem}; set loading to "compression" or "tension"')


def _shown(text: str) -> str:
    return repr(" ".join(text.split())[:60])
