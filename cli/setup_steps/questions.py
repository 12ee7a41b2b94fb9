"""Asking at the terminal for what no flag has said."""

import argparse
import getpass
import os
from collections.abc import Callable, Sequence
from typing import TypeVar

from cellgraph.common.errors import InputError, suggest

T = TypeVar("T")


def one_of(choices: Sequence[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if (choice := text.strip().lower()) not in choices:
            raise argparse.ArgumentTypeError(suggest(text, choices))
        return choice

    return parse


def _yes(text: str) -> bool:
    return one_of(("yes", "y", "no", "n"))(text).startswith("y")


class Questions:
    def __init__(self, interactive: bool) -> None:
        self.interactive = interactive
        self.typed_secrets: set[str] = set()  # the variables that hold them

    def required(self, flag: str, question: str, parse: Callable[[str], T], usual: str = "") -> T:
        """Enter accepts `usual`. It is only a guess, so it is never taken unseen."""
        if not self.interactive:
            raise InputError(f"{question} Give {flag}")
        while (answer := self.optional(question, parse, usual)) is None:
            pass
        return answer

    def optional(self, question: str, parse: Callable[[str], T], usual: str = "") -> T | None:
        while self.interactive:
            text = _read(input, f"{question} {f'[{usual}] ' * bool(usual)}") or usual
            try:
                return parse(text) if text else None
            except argparse.ArgumentTypeError as error:
                print(f"  {error}")
            except ValueError:
                print("  that is not a number of the right kind")
        return None

    def confirm(self, question: str, usual: bool) -> bool:
        answer = self.optional(question, _yes, "yes" if usual else "no")
        return usual if answer is None else answer

    def secrets(self, variables: Sequence[str]) -> bool:
        """Put them into this process's environment. False if none is given."""
        given = False
        for variable in variables if self.interactive else ():
            if secret := _read(getpass.getpass, f"{variable} (not shown; Enter gives up): "):
                os.environ[variable], given = secret, True
                self.typed_secrets.add(variable)
        return given


def _read(reader: Callable[[str], str], prompt: str) -> str:
    try:
        return reader(prompt).strip()
    except EOFError:
        raise InputError("the input has ended before the last question") from None
