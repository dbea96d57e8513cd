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
    # Only the records of studies that need these name them.
    class_limits: StatedMethod | None = None
    blinding: StatedMethod | None = None
    assay_draw: StatedMethod | None = None
    two_phase: StatedMethod | None = None
    ratio: StatedMethod | None = None

    def by_role(self) -> dict[str, StatedMethod]:
        """Return the methods under the names of their roles."""
        methods = {role: getattr(self, role) for role in type(self).model_fields}
        return {role: method for role, method in methods.items() if method is not None}
