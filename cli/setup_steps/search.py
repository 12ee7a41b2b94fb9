"""Where the batteries are, and which of them are meant. Nothing else is contacted."""

import argparse
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cellgraph.cli.introspection.readings import reading_as_text
from cellgraph.cli.introspection.survey import Found, Survey, survey, survey_settings
from cellgraph.cli.setup_steps.questions import Questions, one_of
from cellgraph.common import mqtt
from cellgraph.common.errors import InputError, suggest
from cellgraph.common.text import excerpt
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways import bluetooth, esphome, home_assistant
from cellgraph.nodes.sensors.gateways.entities import slug

SCAN, ALL = "scan", "all"
RESERVED = (ALL, "bank", "pack", "cell", "node")  # the last four begin topics


@dataclass(frozen=True)
class Source:
    launch: str
    setting: str  # that takes the place
    place: str  # in words
    secrets: tuple[str, ...]  # the usual variables for its login
    secret_setting: str = ""  # that names another variable, for a second one of its kind

    def variable(self, number: int) -> str:
        """The one that holds the secret of the first, second or a later one of this kind."""
        return self.secrets[0] + f"_{number}" * (number > 1)


SOURCES = {  # by flag
    "home-assistant": Source(
        "home_assistant",
        "url",
        "Home Assistant's address, such as http://homeassistant.local:8123",
        (home_assistant.TOKEN,),
        "token_env",
    ),
    "esphome": Source(
        "esphome", "host", "the ESPHome node, as HOST or HOST:PORT", (esphome.KEY,), "key_env"
    ),
    "bluetooth": Source(
        "bluetooth",
        "address",
        f"the BMS's Bluetooth address, or '{SCAN}' to listen for those nearby",
        (bluetooth.SECRET,),
        "secret_env",
    ),
    "mqtt": Source(
        "mqtt_bms",
        "broker",
        "the MQTT broker, as HOST, HOST:PORT or mqtts://HOST",
        (mqtt.USERNAME, mqtt.PASSWORD),
    ),
}


@dataclass(frozen=True)
class Candidate:
    name: str  # unique, and fit for a namespace
    found: Found
    settings: Survey
    secrets: list[str]  # the variables that hold its login


class Search:
    def __init__(self, questions: Questions, settings: Mapping[str, str]) -> None:
        """`settings` go to every gateway."""
        self.candidates: list[Candidate] = []
        self._questions, self._settings = questions, settings
        self._reached: dict[str, list[str]] = {flag: [] for flag in SOURCES}

    def ask_where(self) -> None:
        flags = ", ".join(f"--{flag}" for flag in SOURCES)
        question = f"Where is the battery ({', '.join(SOURCES)})?"
        while not self.candidates or self._questions.confirm("Look somewhere else too?", False):
            flag = self._questions.required(f"one of {flags}", question, one_of(list(SOURCES)))
            place = self._questions.required(f"--{flag}", f"Type {SOURCES[flag].place}:", str)
            try:
                self.look(flag, place)
            except (InputError, DeviceError) as error:
                print(f"  {error}")

    def look(self, flag: str, place: str) -> None:
        for one in self._scan() if (flag, place.lower()) == ("bluetooth", SCAN) else [place]:
            if one not in self._reached[flag]:
                self._survey(flag, one)
                self._reached[flag].append(one)

    def _scan(self) -> list[str]:
        """A BMS nearby may be a neighbour's, so none is connected to unless it is chosen."""
        nearby = {slug(one.address): one for one in bluetooth.scan()}
        for one in nearby.values():
            print(f"{one.address}  {one.bms} {excerpt(one.name)}")
        chosen = self._questions.required(
            "--bluetooth ADDRESS for each",
            "Which of these are yours (addresses, with commas between)?",
            lambda text: _names(text, list(nearby)),
        )
        return [nearby[name].address for name in chosen]

    def _survey(self, flag: str, place: str) -> None:
        source, given = SOURCES[flag], dict(self._settings)
        given[source.setting], secrets = place, source.secrets
        if flag == "esphome" and place.count(":") == 1:
            given["host"], given["port"] = place.split(":")
        if source.secret_setting:
            usual = source.variable(len(self._reached[flag]) + 1)
            secrets = (given.setdefault(source.secret_setting, usual),)
        settings = survey_settings(source.launch, given)
        if isinstance(settings, mqtt.BrokerSettings):
            secrets = mqtt.login_variables(settings.broker)
        print(f"Listening to {place} ...\n", flush=True)
        for found in self._logged_in_survey(settings, secrets):
            name = self._unused(slug(found.arguments.get("device", ""))[-60:] or "battery")
            held = [variable for variable in secrets if os.environ.get(variable)]
            self.candidates.append(Candidate(name, found, settings, held))
            print(reading_as_text(found.title, found.reading, name=name), end="\n\n")

    def _logged_in_survey(self, settings: Survey, secrets: Sequence[str]) -> list[Found]:
        while True:
            try:
                return survey(settings)
            except (InputError, DeviceError) as error:
                if not (self._questions.interactive and secrets[0] in str(error)):
                    raise
                print(f"  {error}")
                if not self._questions.secrets(secrets):
                    raise

    def _unused(self, name: str) -> str:
        taken = {*RESERVED, *(one.name for one in self.candidates)}
        numbered = (f"{name}_{number}" for number in range(2, len(taken) + 2))
        return next(one for one in (name, *numbered) if one not in taken)

    def choose(self, wanted: str | None) -> list[Candidate]:
        """Several are taken for packs in parallel, which only the owner can know."""
        by_name = {one.name: one for one in self.candidates}
        names = list(by_name)
        if wanted:
            try:
                names = _names(wanted, names)
            except argparse.ArgumentTypeError as error:
                raise InputError(f"--battery: {error}") from None
        elif len(names) > 1:
            names = self._questions.required(
                "--battery",
                f"Which battery: {', '.join(names)}? For packs in parallel, name several with "
                f"commas between, or '{ALL}'.",
                lambda text: _names(text, list(by_name)),
            )
        return [by_name[name] for name in names]


def _names(text: str, known: list[str]) -> list[str]:
    names = list(dict.fromkeys(map(slug, text.split(","))))
    for name in names if names != [ALL] else ():
        if name not in known:
            raise argparse.ArgumentTypeError(f"there is no {excerpt(name)}; {suggest(name, known)}")
    return known if names == [ALL] else names
