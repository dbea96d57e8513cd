"""Find the settings under `field` that fit no file.

Such a setting is a slip, and leaves unread what it was meant for.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from stratawise.config.survey import FieldFiles, LabFormat
from stratawise.errors import StratawiseError, closest, listing, suggest
from stratawise.lab.analyte_names import MOST_HEADERS_LISTED
from stratawise.lab.lab_table import LabTable
from stratawise.lab.vocabulary import HEADERS
from stratawise.measurements import depths

_FOR_ANOTHER_ROUND = "Correct or remove it. A round that is estimated keeps its own settings."


def check_column_roles(settings: FieldFiles, section: str = "field") -> None:
    """Require that each key of `field.columns` is a role, alone or after an analyte's name."""
    roles = [*HEADERS, *depths.ROLES]
    for lab_format in (settings, *settings.files.values()):
        for key in lab_format.columns:
            if not any(key == role or key.endswith(f"_{role}") for role in roles):
                text = f'"{key}" is not known. {suggest(key, roles)}'
                raise StratawiseError(text, key=f"{section}.columns")


@dataclass
class SettingsUsage:
    """Keeps track of which settings have applied to some file.

    The reader fills in the `file_patterns` and `keep_conditions` that fitted a table, the
    `analytes` that it met, and the `unread_names` that might have been analytes.
    """

    settings: FieldFiles
    planned_analytes: Collection[str]
    section: str = "field"
    file_patterns: set[str] = field(default_factory=set)
    keep_conditions: set[str] = field(default_factory=set)
    analytes: set[str] = field(default_factory=set)
    unread_names: list[str] = field(default_factory=list)

    def problems(self, tables: list[LabTable]) -> list[StratawiseError]:
        """Return a problem for each setting that fitted none of the round's tables."""
        problems = []
        for pattern in self.settings.files:
            if pattern not in self.file_patterns:
                hint = suggest(pattern, [lab.file_name for lab in tables], _FOR_ANOTHER_ROUND)
                text = f'no file matches "{pattern}". {hint}'
                problems.append(StratawiseError(text, key=f"{self.section}.files"))
        for key, lab_format in self._formats_in_use().items():
            problems += _absent_columns(lab_format, key, tables, self.unread_names)
            problems += self._misspelt_analytes(lab_format, key)
        return problems + self.unmatched_conditions(tables)

    def unmatched_conditions(self, tables: list[LabTable]) -> list[StratawiseError]:
        """Return a problem for each condition in `keep` whose columns no table has."""
        headers = dict.fromkeys(header for lab in tables for header in lab.table.headers)
        problems = []
        for key, lab_format in self._formats_in_use().items():
            if lab_format.keep and lab_format.keep not in self.keep_conditions:
                text = (
                    f"no file has the columns of `{lab_format.keep}`. Correct it, with one of "
                    f"{listing(headers, MOST_HEADERS_LISTED)}."
                )
                problems.append(StratawiseError(text, key=f"{key}.keep"))
        return problems

    def _formats_in_use(self) -> dict[str, LabFormat]:
        """Return the general settings and those that fit some file, by their keys."""
        formats: dict[str, LabFormat] = {self.section: self.settings}
        for pattern, lab_format in self.settings.files.items():
            if pattern in self.file_patterns:
                formats[f"{self.section}.files.{pattern}"] = lab_format
        return formats

    def _misspelt_analytes(self, lab_format: LabFormat, key: str) -> list[StratawiseError]:
        """Return a problem for each mapped analyte that is absent while a similar name is there.

        Absence alone is no problem, because the results may not have come in yet.
        """
        problems = []
        for analyte, lab_names in lab_format.analytes.items():
            if analyte not in self.planned_analytes or analyte in self.analytes:
                continue
            for lab_name in lab_names:
                similar_name = closest(lab_name, self.unread_names)
                if similar_name:
                    text = (
                        f'no file has "{lab_names[0]}". Did you mean "{similar_name}"? If its '
                        "results are yet to come, remove it until then."
                    )
                    problems.append(StratawiseError(text, key=f"{key}.analytes.{analyte}"))
                    break
        return problems


def _absent_columns(
    lab_format: LabFormat, key: str, tables: list[LabTable], unread_names: list[str]
) -> list[StratawiseError]:
    """Return a problem for each column that the settings name and no table has."""
    headers = [header for lab in tables for header in lab.table.headers]
    problems = []
    for role, name in lab_format.columns.items():
        # In a long table, these name an analyte's rows.
        if role in ("moisture", "dry_matter") and name in unread_names:
            continue
        if not any(lab.table.matches(name) for lab in tables):
            hint = suggest(name, headers, "Correct or remove it.")
            text = f'no file has a column "{name}". {hint}'
            problems.append(StratawiseError(text, key=f"{key}.columns.{role}"))
    return problems
