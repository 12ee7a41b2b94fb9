"""The base of what is learnt and then travels as text, in a message or a checkpoint."""

import json
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from cellgraph.common.errors import InputError


class Published(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, ser_json_inf_nan="constants")

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def to_text(self) -> str:
        """JSON keeps every bit of a float."""
        return json.dumps(self.model_dump())

    @classmethod
    def from_text(cls, text: str) -> Self:
        try:
            return cls.model_validate(json.loads(text))
        except (ValueError, TypeError) as error:
            reason = " ".join(str(error).splitlines()[:3])
            raise InputError(
                f"what was learnt is damaged or of another version: {reason}"
            ) from None
