"""The options of every command that reads logs."""

import argparse
from typing import get_args

from pydantic import ValidationError

from cellgraph.common.errors import InputError, suggest
from cellgraph.storage.logs.options import LogOptions, Role

ROLES = get_args(Role)


def add_log_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading logs (only where a log leaves it unclear)")
    group.add_argument(
        "--series",
        type=int,
        default=1,
        metavar="N",
        help="the log has only the voltage of N cells in series: take their mean cell",
    )
    group.add_argument(
        "--column",
        action="append",
        metavar="ROLE=NAME",
        help=f"the column for {', '.join(ROLES)}: a name or a number from 1; "
        "for several cells a list or a pattern, such as 'voltage=U*'",
    )
    group.add_argument(
        "--unit", action="append", metavar="ROLE=UNIT", help="such as current=mA or time=h"
    )
    group.add_argument(
        "--sign", choices=("charge-positive", "discharge-positive"), help="of the log's current"
    )
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="of dates such as 01/02/2024")
    group.add_argument("--encoding", metavar="NAME", help="a code page, such as gbk")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--namespace", metavar="NAME", help="the pack, in a file of several")


def _by_role(flag: str, pairs: list[str] | None) -> dict[str, str]:
    result = {}
    for pair in pairs or ():
        word, _, value = pair.partition("=")
        role = word.strip().lower().split("_")[0]  # time_s is time
        if not value:
            raise InputError(f"{flag} {pair}: write it as ROLE=VALUE, such as current={pair}")
        if role not in ROLES:
            raise InputError(f"{flag} {pair}: unknown role '{word}'; {suggest(word, ROLES)}")
        result[role] = value
    return result


def log_options(arguments: argparse.Namespace) -> LogOptions:
    values = {name: getattr(arguments, name, None) for name in LogOptions.model_fields}
    values = {name: value for name, value in values.items() if value is not None}
    values["columns"] = _by_role("--column", arguments.column)
    values["units"] = _by_role("--unit", arguments.unit)
    try:
        return LogOptions.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "--series" if first["loc"] == ("series",) else "--unit"
        raise InputError(f"{flag}: {first['msg'].removeprefix('Value error, ')}") from None
