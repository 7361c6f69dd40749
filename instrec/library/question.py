"""Which records a call asks for: `--only`, `--without` and `--lead`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from instrec.inference.result import Result
from instrec.instruments import classes_named, is_meant_by

Names = str | Sequence[str]


@dataclass(frozen=True)
class Question:
    """All of `only` play, none of `without`, and one of `lead` leads. Names are as typed."""

    only: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    lead: tuple[str, ...] = ()

    @classmethod
    def of(cls, only: Names, without: Names, lead: Names) -> "Question":
        """Each text may list several names, with commas or semicolons between them."""
        return cls(_listed(only), _listed(without), _listed(lead))

    def __bool__(self) -> bool:
        return bool(self.only or self.without or self.lead)

    def check(self, class_names: Collection[str]) -> None:
        """Refuse a name that means none of the classes, as a slip would give a wrong answer."""
        for typed in (*self.only, *self.without, *self.lead):
            classes_named(typed, class_names)

    def matches(self, record: Result) -> bool:
        """Of a file that could not be read, nothing is known: it matches no question."""
        if not self:
            return True
        return (
            record.error is None
            and all(_has(record.instruments, typed) for typed in self.only)
            and not any(_has(record.instruments, typed) for typed in self.without)
            and (not self.lead or any(_means(record.lead or "", typed) for typed in self.lead))
        )


_means = lru_cache(maxsize=4096)(is_meant_by)


def _has(instruments: Sequence[str], typed: str) -> bool:
    return any(_means(name, typed) for name in instruments)


def _listed(names: Names) -> tuple[str, ...]:
    texts = [names] if isinstance(names, str) else names
    return tuple(name.strip() for text in texts for name in text.replace(";", ",").split(","))
