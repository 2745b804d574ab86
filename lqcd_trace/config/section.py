"""What all sections of the run file have in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from lqcd_trace.config.values import suggestion


class BadKey(ValueError):
    """A fault that a whole section finds, and lays at one of its keys."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        keys = ", ".join(cls.model_fields)
        if given == "":
            return {}
        if not isinstance(given, dict):
            raise ValueError(f"must be a section with keys among {keys}")
        for key in given:
            if key not in cls.model_fields:
                raise BadKey(key, f"unknown key; {cls._advice(key)}The keys here are {keys}")
        return {key: value for key, value in given.items() if value is not None}

    @classmethod
    def _advice(cls, key: str) -> str:
        """A key spelt like this one, here or (after wrong indentation) one level down."""
        below = [
            f"{name}.{key}"
            for name, field in cls.model_fields.items()
            if key in getattr(field.annotation, "model_fields", ())
        ]
        return f"did you mean {' or '.join(below)}? " if below else suggestion(key, cls.model_fields)

    def _exactly_one(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise ValueError(f"needs one of {', '.join(keys)}")
        if len(given) > 1:
            raise BadKey(given[1], f"give only one of {' and '.join(given)}")

    def _resolve(self, key: str, value: Any) -> None:
        """Fills in, during validation, a default that depends on other keys."""
        self.__dict__[key] = value
