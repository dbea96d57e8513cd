"""What the files cannot tell: asked in a terminal, and elsewhere guessed and listed as doubts."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from stratawise.errors import StratawiseError
from stratawise.frame import crs as systems


@dataclass
class Interview:
    """Asks the user if `is_live`. Otherwise each guess is taken, and its doubt is kept."""

    is_live: bool
    doubts: list[str] = field(default_factory=list)

    def choose(
        self, question: str, options: Sequence[str], guess: Sequence[int], doubt: str, most: int = 1
    ) -> list[int]:
        """Return the positions of the chosen options: at least one, and at most `most`."""
        if not self.is_live:
            self.doubts.append(doubt)
            return list(guess)
        print(f"\n{question}")
        for number, option in enumerate(options, 1):
            print(f"  {number:2}  {option}")
        wanted = "Its number" if most == 1 else "Their numbers"
        guessed = " ".join(str(position + 1) for position in guess)
        numbers = [str(number) for number in range(1, len(options) + 1)]
        while True:
            answer = self._answer(f"{wanted} [{guessed}]: ") or guessed
            chosen = list(dict.fromkeys(re.findall(r"[^\s,;]+", answer)))
            if 0 < len(chosen) <= most and set(chosen) <= set(numbers):
                return [numbers.index(number) for number in chosen]
            print(f"Answer with {'a number' if most == 1 else 'numbers'} from 1 to {len(options)}.")

    def confirm(self, question: str, guess: bool, doubt: str) -> bool:
        """Return whether the answer is yes."""
        return self.choose(question, ["yes", "no"], [0 if guess else 1], doubt) == [0]

    def name_crs(self, question: str, guess: str | None, doubt: str) -> str | None:
        """Return the coordinate system that the user names, or else the guess."""
        if not self.is_live:
            self.doubts.append(doubt)
            return guess
        print(f"\n{question}")
        while True:
            answer = self._answer(f"Its code, such as EPSG:28992 [{guess or 'not known'}]: ")
            try:
                return systems.checked(answer, "") if answer else guess
            except StratawiseError as error:
                print(error.text)

    def _answer(self, prompt: str) -> str:
        """Return a line that the user types. The end of the input accepts the guess."""
        try:
            return input(prompt).strip()
        except EOFError:
            return ""
