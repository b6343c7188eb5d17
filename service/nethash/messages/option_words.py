"""Each option's words and default, read from its model for the command line and the docs."""

from dataclasses import dataclass
from datetime import datetime
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import AwareDatetime, BaseModel


@dataclass(frozen=True)
class OptionWords:
    name: str
    kind: Any
    """A plain type, a `Literal` of choices, `list[str]`, or `dict` for a filter or metadata."""
    meaning: str
    default: Any
    """None if there is no default, or if `meaning` describes it."""

    @property
    def default_text(self) -> str:
        if self.default is None or self.default is False:
            return ""
        is_list = isinstance(self.default, list | tuple)
        return ", ".join(self.default) if is_list else str(self.default)


def options_of(model: type[BaseModel]) -> dict[str, OptionWords]:
    return {
        name: OptionWords(
            name,
            _plain_type(field.annotation),
            " ".join((field.description or "").split()),
            None if field.is_required() else field.default,
        )
        for name, field in model.model_fields.items()
    }


def _plain_type(annotation: Any) -> Any:
    origin = get_origin(annotation)
    if origin in (Annotated, Union, UnionType):
        return _plain_type(next(part for part in get_args(annotation) if part is not NoneType))
    plainer = {list: list[str], tuple: list[str], dict: dict, AwareDatetime: datetime}
    return plainer.get(origin or annotation, annotation)
