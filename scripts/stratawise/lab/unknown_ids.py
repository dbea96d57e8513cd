"""The problems with ids that name no site, and advice that sets no real site aside."""

import re
from collections import Counter

from stratawise.errors import StratawiseError, closest, counted, listing, setting
from stratawise.files.measurement_units import looks_like_unit
from stratawise.lab.lab_table import LabTable
from stratawise.lab.sample_ids import DEPTH_IN_ID, SiteIds

# Each hint searches all the plan's ids, and a wrong file has thousands of unknown ones.
_MOST_HINTS = 30
# Letters that are typed or scanned for digits.
_LOOKALIKES = str.maketrans("oil", "011")
# The rows that labs add to a table of results for comparison.
_NO_SAMPLE = re.compile(
    r"(?i)guide|limit|criteri|thresh|screening|level|mean|average|median|minimum|maximum|dev"
    r"|recovery|certified|expected|target|rpd|\bref\b|material"
)


def unknown_id_problems(lab: LabTable, site_ids: SiteIds) -> list[StratawiseError]:
    """Return a problem for each unknown id, but only one for ids that one setting mends."""
    if "" not in lab.sites:
        return []
    adviser = _IdAdviser(lab, site_ids)
    if adviser.is_foreign_table():
        return [adviser.foreign_table_error()]
    problems = []
    hints = set()
    for text, row in list(adviser.first_rows.items())[:_MOST_HINTS]:
        hint = adviser.hint(text)
        if hint not in hints:
            fault = f'site "{text}" is not in the plan' if text else "has no site_id"
            problems.append(lab.table.error(f"{fault}. {hint}", row))
        hints.add(hint)
    return problems


class _IdAdviser:
    """Weighs each unknown id of a table against the sites that the table has and lacks."""

    def __init__(self, lab: LabTable, site_ids: SiteIds) -> None:
        self._lab = lab
        self._site_ids = site_ids
        ids = lab.table.labels(lab.id_column)
        self.first_rows: dict[str, int] = {}
        self._row_counts: Counter[str] = Counter()
        for row, text in enumerate(ids):
            if lab.sites[row] == "":
                self.first_rows.setdefault(text, row)
                self._row_counts[text] += 1
        self._present = set(filter(None, lab.sites))
        self._absent = [site for site in site_ids.all if site not in self._present]
        # For each unknown id that holds a site: that site, and the pattern that would read it.
        self._embedded = {text: self._site_within(text) for text in self.first_rows}

    def is_foreign_table(self) -> bool:
        """Return whether the table has several ids, and none of them is or holds a site."""
        return len(self.first_rows) > 1 and not self._present and not any(self._embedded.values())

    def foreign_table_error(self) -> StratawiseError:
        """Return the error for a table of which no row can be placed."""
        return self._lab.table.error(
            f"none of its ids ({listing(self.first_rows, 3)}) is in the plan, whose sites are "
            f"{listing(self._site_ids.all, 3)}. If the lab gave its own numbers, add a table with "
            "the columns site_id and lab_id. If the file is of another round or client, remove it "
            "or list it in `field.ignore`."
        )

    def hint(self, text: str) -> str:
        """Return the advice on one unknown id."""
        dialect = self._lab.table.dialect
        rows = counted(self._row_counts[text], "row")
        if not text:
            return (
                f"If all such rows ({rows}) belong to the sample above them, set "
                f"{dialect.own_key('fill_down')} to true. If they are no samples, "
                f"{self._lab.how_to_choose_rows(self._lab.id_column)}."
            )
        embedded = self._embedded[text]
        if embedded:
            return self._pattern_hint(*embedded)
        lookalikes = [site for site in self._absent if _plain(site) == _plain(text)]
        if len(lookalikes) == 1 and not text.isdigit():
            line = dialect.own_setting("replace", {text: lookalikes[0]})
            return f'Did you mean "{lookalikes[0]}"? Then {line}, for {rows}.'
        if _NO_SAMPLE.search(text) and not self._holds_units(text):
            return f"If it is no sample: {setting('field.qc', [text])}, which sets aside {rows}."
        similar = closest(text, self._absent)
        question = f'Did you mean "{similar}"? ' if similar else ""
        return (
            f"{question}Find out which sample {text} is ({rows}). `field.replace` corrects an id, "
            "and `field.qc` sets aside one that is no site of this round."
        )

    def _holds_units(self, text: str) -> bool:
        """Return whether the row of an id has units, which the other rows may need."""
        row = self.first_rows[text]
        cells = [cells[row] for cells in self._lab.table.columns]
        has_numbers = any(re.match(r"[<>]?\d", str(cell)) for cell in cells)
        return not has_numbers and any(looks_like_unit(str(cell)) for cell in cells)

    def _site_within(self, text: str) -> tuple[str, str] | None:
        """Return the site within a longer id, and the pattern that would read that id."""
        spans = self._site_ids.site_spans(text)
        if not spans or text.isdigit():
            return None
        start, stop = spans[0]
        layer = rf"{DEPTH_IN_ID}([-_]){DEPTH_IN_ID}"
        suffix = re.sub(layer, r"{top}\1{bottom}", text[stop:], count=1)
        return text[start:stop], text[:start] + "{site}" + suffix

    def _pattern_hint(self, site: str, pattern: str) -> str:
        """Return the advice on ids that hold a site. It has a line unless samples would merge."""
        embedded = {text: pair for text, pair in self._embedded.items() if pair}
        own = {text: pair[0] for text, pair in embedded.items() if pair[1] == pattern}
        others = {pair[0] for pair in embedded.values() if pair[1] != pattern}
        rows = counted(sum(self._row_counts[text] for text in own), "row")
        first_site = next(iter(own.values()), site)
        would_merge = not (others | self._present).isdisjoint(own.values())
        if would_merge and "{top}" not in pattern:
            return (
                f'Ids of the form "{pattern}" ({rows}) name sites that have other rows too. If '
                "they are replicates, give their form in `field.ids`, with {replicate}. If they "
                "are layers, have each read as one with `field.replace`, and use {top} and "
                "{bottom}. If they are other samples, list them in `field.qc`."
            )
        # One line must serve all forms, since a second would take the place of the first.
        sites_per_form = Counter(pair[1] for pair in embedded.values())
        forms = [pattern] if others & set(own.values()) else list(sites_per_form)
        forms = [*self._lab.settings.ids, *forms]
        line = setting("field.ids", forms[0] if len(forms) == 1 else forms)
        return f"If it is site {first_site}: {line}, for {rows}."


def _plain(text: str) -> str:
    """Return an id without punctuation and letter case, and with digits for their lookalikes."""
    return re.sub(r"[\W_]", "", text.casefold()).translate(_LOOKALIKES)
