"""What all sections of a scenario share."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator

from mgmt_plane.formats.notation import fold, parse_number


class Section(BaseModel):
    """Immutable settings that refuse unknown keys and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: object, info: ValidationInfo) -> object:
        kinds = list(leaves(cls.model_fields[info.field_name or ""].annotation))
        if isinstance(value, bool) and bool not in kinds:
            raise ValueError("cannot be true or false")  # Pydantic would read `controllers = true` as 1.
        if not isinstance(value, str) or str in kinds:
            return value
        if fold(value) == "none" and type(None) in kinds and (int in kinds or float in kinds):
            return None  # TOML has no way to unset a key.
        for choice in kinds:
            if isinstance(choice, str) and fold(choice) == fold(value):
                return choice
        if (int in kinds or float in kinds) and any(map(str.isdigit, value)):
            number = parse_number(value, "." if float in kinds and "," not in value else None)
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
        return value

    def changed(self, *names: str) -> list[str]:
        """Those of the keys that are not at their defaults."""
        return [name for name in names if getattr(self, name) != type(self).model_fields[name].default]


def leaves(annotation: Any) -> Iterator[Any]:
    """The plain types and the literal values that an annotation is made of."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        yield from parts
    elif not parts:
        yield annotation
    else:
        for part in parts[:1] if get_origin(annotation) is Annotated else parts:
            yield from leaves(part)
