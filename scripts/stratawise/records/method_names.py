"""How a plan and a ledger entry name the methods that made them."""

from stratawise.records.record import Record


class StatedMethod(Record):
    """A line of the catalogue of methods, with its constants spelt out for a reader."""

    name: str
    version: int
    constants: dict[str, bool | int | float | str]

    @property
    def label(self) -> str:
        """The name and the version, for a message."""
        return f'"{self.name}" in version {self.version}'


class MethodNames(Record):
    """The method for each role."""

    draw: StatedMethod
    variance: StatedMethod
    limits: StatedMethod
    regression: StatedMethod
    wave_rule: StatedMethod
    change: StatedMethod
    control: StatedMethod

    def by_role(self) -> dict[str, StatedMethod]:
        """Return the methods under the names of their roles."""
        return {role: getattr(self, role) for role in type(self).model_fields}
