"""Settings that are typed as name:=value, without a launch file."""

from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.yamlfile import Document


def checked_settings(model: Any, values: dict[str, Any]) -> Any:
    try:
        return Document(values, Path("settings")).validate(model)
    except InputError as error:
        raise InputError(str(error).replace("settings:1: ", "")) from None
