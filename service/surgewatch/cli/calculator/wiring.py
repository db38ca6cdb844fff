"""Turns a calculation into a command, so that shared flags are declared once."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from surgewatch.cli.calculator.answer import Answer, choose_units, print_answer
from surgewatch.cli.common import JsonOption, print_json
from surgewatch.errors import InputError

UnitsOption = Annotated[str, typer.Option("--units", help='"metric", "us", or units to prefer: "kPa,m3/h", "us,cfs".')]


@dataclasses.dataclass(frozen=True)
class _Output:
    units: UnitsOption = "metric"
    json: JsonOption = False


def as_command(name: str, calculation: Callable[..., Answer]) -> Any:
    """A parameter annotated with a dataclass stands for one flag for each of its fields."""
    parameters = list(inspect.signature(calculation).parameters.values())

    def run(**flags: Any) -> None:
        output = _gather(_Output, flags)
        units = choose_units(output.units)
        try:
            answer = calculation(
                **{p.name: _gather(p.annotation, flags) if _is_group(p) else flags[p.name] for p in parameters}
            )
        except InputError as error:
            raise _naming_the_flag(error) from None
        if output.json:
            print_json(answer.document())
        else:
            print_answer(answer, units)

    expanded = [flag for p in parameters for flag in (_fields(p.annotation) if _is_group(p) else [p])]
    keywords = [flag.replace(kind=inspect.Parameter.KEYWORD_ONLY) for flag in expanded + _fields(_Output)]
    vars(run)["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {flag.name: flag.annotation for flag in keywords}
    app = typer.Typer(add_completion=False)
    app.command(name, help=calculation.__doc__)(run)
    return typer.main.get_command(app)


def _is_group(parameter: inspect.Parameter) -> bool:
    return dataclasses.is_dataclass(parameter.annotation)


def _fields(group: type) -> list[inspect.Parameter]:
    return list(inspect.signature(group).parameters.values())


def _gather(group: Any, flags: dict[str, Any]) -> Any:
    return group(**{field.name: flags[field.name] for field in dataclasses.fields(group)})


def _naming_the_flag(error: InputError) -> InputError:
    """The formulas name the argument at fault, and flags are named after those arguments."""
    if error.place is None or error.place.startswith("--"):
        return error
    return InputError(error.cause, place="--" + error.place.replace("_", "-"))
