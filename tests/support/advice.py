"""Follow the advice of every refusal and note that a test's readings get.

A file of tests takes part by importing `following_advice`.
"""

import ast
import inspect
import re

import pytest

import mmodels_pymc as mm
from mmodels_pymc.api.reading import read_data

NAMES = "|".join(inspect.signature(read_data).parameters)


def offers(message):
    """Each set of options that a message spells out, and whether it ends the message."""
    end = 0
    for start in (found.start() for found in re.finditer(rf"\b({NAMES})=", message)):
        stops = [found.start() for found in re.finditer(r"[ .,;]|$", message)]
        for stop in (x for x in reversed(stops) if end <= start < x):
            try:
                call = ast.parse(f"f({message[start:stop]})", mode="eval").body
                options = {x.arg: ast.literal_eval(x.value) for x in call.keywords}
            except (SyntaxError, ValueError, AttributeError):
                continue
            end = stop
            # The user has to fill in a name or a file.
            if not any(x is ... or x == "population.csv" for x in options.values()):
                yield options, stop >= len(message) - 1
            break


def messages(*given, **options):
    try:
        return list(read_data(*given, **options).notes)
    except mm.InputError as error:
        return str(error).splitlines()


def assert_advice_works(found, given, options):
    for message in found:
        for offer, is_last in offers(message):
            if any(name in options for name in offer) and not is_last:
                continue  # It speaks of an option that was given.
            added = {
                x: options[x] | offer[x]
                for x in ("where", "exclude")
                if x in offer.keys() & options
            }
            tries = (messages(*given, **options | own) for own in (offer, offer | added))
            assert any(message not in after for after in tries), f"{offer} is no help: {message}"


@pytest.fixture(autouse=True)
def following_advice(monkeypatch):
    def checked(*given, **options):
        try:
            data = read_data(*given, **options)
        except mm.InputError as error:
            assert_advice_works(str(error).splitlines(), given, options)
            raise
        assert_advice_works(data.notes, given, options)
        return data

    monkeypatch.setattr(mm, "read_data", checked)
