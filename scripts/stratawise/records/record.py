"""What all stored records share."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from stratawise.files.atomic import plain

# A section of the config, as it was written at the time. It stays JSON in a record, because hashes
# cover it and today's config may have other keys.
StoredSettings = dict[str, Any]
# A SHA-256 in hexadecimal.
Digest = str


class Record(BaseModel):
    """A JSON object that is written back as it was read.

    A key that an older record lacks has a default here, and stays absent. A key that this
    stratawise does not know is kept.
    """

    model_config = ConfigDict(extra="allow", frozen=True, defer_build=True)

    def to_json(self) -> dict[str, Any]:
        """Return the keys that were given, in JSON's own types."""
        content: dict[str, Any] = plain(self.model_dump(by_alias=True, exclude_unset=True))
        return content

    def with_keys(self, **changes: object) -> Self:
        """Return a copy in which these keys are set."""
        return self.model_validate(self.to_json() | changes)
