"""The problems with ids that name no site, and advice that sets no real site aside."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from typing import NamedTuple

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


class _LongerId(NamedTuple):
    """The site within an id such as "FARM-S001", and the pattern that would read that id."""

    site: str
    pattern: str


def unknown_id_problems(
    lab: LabTable, site_ids: SiteIds, idle_rows: Collection[int] = ()
) -> list[StratawiseError]:
    """Return a problem for each unknown id, but only one for ids that one setting mends.

    The `idle_rows` say nothing that is read, so they need no id.
    """
    if "" not in lab.sites:
        return []
    adviser = _IdAdviser(lab, site_ids, idle_rows)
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

    def __init__(self, lab: LabTable, site_ids: SiteIds, idle_rows: Collection[int]) -> None:
        self._lab = lab
        self._site_ids = site_ids
        ids = lab.table.labels(lab.id_column)
        self.first_rows: dict[str, int] = {}
        self._row_counts: Counter[str] = Counter()
        for row, text in enumerate(ids):
            if lab.sites[row] == "" and row not in idle_rows:
                self.first_rows.setdefault(text, row)
                self._row_counts[text] += 1
        self._present = set(filter(None, lab.sites))
        self._absent = [site for site in site_ids.all if site not in self._present]
        longer_ids = {text: self._site_within(text) for text in self.first_rows}
        self._longer_ids = {text: longer for text, longer in longer_ids.items() if longer}

    def is_foreign_table(self) -> bool:
        """Return whether the table has several ids, and none of them is or holds a site."""
        return len(self.first_rows) > 1 and not self._present and not self._longer_ids

    def foreign_table_error(self) -> StratawiseError:
        """Return the error for a table of which no row can be placed."""
        return self._lab.table.error(
            f"none of its ids ({listing(self.first_rows, 3)}) is in the plan, whose sites are "
            f"{listing(self._site_ids.all, 3)}. {self._number_hint()}If the lab gave its own "
            "numbers, add a table with the columns site_id and lab_id. If the file is of another "
            f'round or client, list "{self._lab.file_name}" in `field.ignore`.'
        )

    def _number_hint(self) -> str:
        """Return the advice on ids that may be sites' numbers, with a space after it, or "".

        It has no line to paste, because a lab's own count looks just the same.
        """
        for text in self.first_rows:
            site = self._site_ids.site_numbered(text)
            if site and site not in self._present:
                key = self._lab.table.dialect.own_key("ids")
                return (
                    f"If you know that {text} is site {site}, and each such number that of a "
                    f'primary site, set {key} to "{{number}}". '
                )
        return ""

    def hint(self, text: str) -> str:
        """Return the advice on one unknown id."""
        dialect = self._lab.table.dialect
        rows = counted(self._row_counts[text], "row")
        if not text:
            return self._missing_id_hint(rows)
        if text in self._longer_ids:
            return self._pattern_hint(self._longer_ids[text].pattern)
        if self._site_ids.site_numbered(text) in self._absent:
            return f"{self._number_hint()}`field.qc` sets aside an id that is no site."
        lookalikes = [site for site in self._absent if _plain(site) == _plain(text)]
        if len(lookalikes) == 1 and not text.isdigit():
            line = dialect.own_setting("replace", {text: lookalikes[0]})
            return f'Did you mean "{lookalikes[0]}"? Then {line}, for {rows}.'
        if self._seems_no_sample(text):
            return self._no_sample_hint()
        similar = closest(text, self._absent)
        question = f'Did you mean "{similar}"? ' if similar else ""
        return (
            f"{question}Find out which sample {text} is ({rows}). `field.replace` corrects an id, "
            "and `field.qc` sets aside one that is no site of this round."
        )

    def _missing_id_hint(self, rows: str) -> str:
        """Return the advice on rows without an id. They can only continue a sample above them."""
        lab = self._lab
        condition = lab.condition(lab.id_column, "!=", "")
        leave_out = (
            f"If they are no samples, set {lab.table.dialect.own_key('keep')} to {condition}"
        )
        if self.first_rows[""] == 0:
            return f"Ask the lab which samples such rows ({rows}) are. {leave_out}."
        return (
            f"If all such rows ({rows}) belong to the sample above them, set "
            f"{lab.table.dialect.own_key('fill_down')} to true. {leave_out}."
        )

    def _seems_no_sample(self, text: str) -> bool:
        """Return whether an id is that of a row for comparison, such as a mean or a limit."""
        if text in self._longer_ids:
            return False
        return bool(_NO_SAMPLE.search(text)) and not self._holds_units(text)

    def _no_sample_hint(self) -> str:
        """Return one line for all such ids and those that are set, since it replaces the list."""
        ids = list(filter(self._seems_no_sample, self.first_rows))
        line = setting("field.qc", [*self._lab.settings.qc, *ids])
        rows = counted(sum(self._row_counts[text] for text in ids), "row")
        return f"If it is no sample: {line}, which sets aside {rows}."

    def _holds_units(self, text: str) -> bool:
        """Return whether the row of an id has units, which the other rows may need."""
        row = self.first_rows[text]
        cells = [cells[row] for cells in self._lab.table.columns]
        has_numbers = any(re.match(r"[<>]?\d", str(cell)) for cell in cells)
        return not has_numbers and any(looks_like_unit(str(cell)) for cell in cells)

    def _site_within(self, text: str) -> _LongerId | None:
        """Return the site within a longer id, and the pattern that would read that id."""
        spans = self._site_ids.site_spans(text)
        if not spans or text.isdigit():
            return None
        start, stop = spans[0]
        layer = rf"{DEPTH_IN_ID}([-_]){DEPTH_IN_ID}"
        suffix = re.sub(layer, r"{top}\1{bottom}", text[stop:], count=1)
        return _LongerId(text[start:stop], text[:start] + "{site}" + suffix)

    def _pattern_hint(self, pattern: str) -> str:
        """Return the advice on the ids of one pattern. It has a line unless samples would merge."""
        sites_by_pattern = defaultdict(list)
        row_count = 0
        for text, longer in self._longer_ids.items():
            sites_by_pattern[longer.pattern].append(longer.site)
            if longer.pattern == pattern:
                row_count += self._row_counts[text]
        all_patterns = list(sites_by_pattern)
        sites = sites_by_pattern.pop(pattern)
        under_other_patterns = set().union(*sites_by_pattern.values())
        rows = counted(row_count, "row")

        have_other_rows = (under_other_patterns | self._present).intersection(sites)
        if have_other_rows and "{top}" not in pattern:
            return _merging_hint(pattern, rows)
        # One line must serve all patterns, since a second would take the place of the first.
        offered = all_patterns if under_other_patterns.isdisjoint(sites) else [pattern]
        patterns = [*self._lab.settings.ids, *offered]
        line = setting("field.ids", patterns[0] if len(patterns) == 1 else patterns)
        return f"If it is site {sites[0]}: {line}, for {rows}."


def _merging_hint(pattern: str, rows: str) -> str:
    """Return the question on ids that, read as their sites, would be averaged with other rows."""
    return (
        f'Ids of the form "{pattern}" ({rows}) name sites that have other rows too. If they are '
        "replicates, give their form in `field.ids`, with {replicate}. If they are layers, have "
        "each read as one with `field.replace`, and use {top} and {bottom}. If they are other "
        "samples, list them in `field.qc`."
    )


def _plain(text: str) -> str:
    """Return an id without punctuation and letter case, and with digits for their lookalikes."""
    return re.sub(r"[\W_]", "", text.casefold()).translate(_LOOKALIKES)
