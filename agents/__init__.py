"""Solvers behind one protocol, and their registry."""

import dataclasses
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, get_type_hints

from agents.base import Agent
from wdsenv.errors import InputError, located, unknown
from wdsenv.plugins import load
from wdsenv.schema import validate

__all__ = ["Agent", "create", "registry", "settings_of"]

AGENTS = {
    "memetic": "agents.memetic.agent:Memetic",
    "hybrid-lp": "agents.hybrid_lp.agent:HybridLP",
    "ga": "agents.ga:GA",
    "steady-ga": "agents.steady_ga:SteadyGA",
    "nsga2": "agents.evolutionary:NSGA2",
    "spea2": "agents.evolutionary:SPEA2",
    "pymoo": "agents.evolutionary:AnyPymoo",
    "ppo": "agents.rl.agent:PPO",
    "dqn": "agents.rl.agent:DQN",
    "sac": "agents.rl.agent:SAC",
    "sb3": "agents.rl.agent:AnySB3",
    "random": "agents.random_search:RandomSearch",
}


def registry() -> dict[str, str]:
    """The built-in agents, then those that packages offer in the group `wdsenv.agents`."""
    offered = {point.name: point.value for point in entry_points(group="wdsenv.agents")}
    return AGENTS | {name: value for name, value in offered.items() if name not in AGENTS}


def find(name: str) -> type[Agent]:
    """An agent's class, by its name or as `module:Class`."""
    known = AGENTS if name in AGENTS else registry()
    if name not in known and ":" not in name:
        raise unknown("agent", name, known)
    reference = known.get(name, name)
    return load(
        reference, "a subclass of Agent", lambda c: isinstance(c, type) and issubclass(c, Agent)
    )


def create(name: str, settings: Mapping[str, Any] | None = None) -> Agent:
    """An agent with checked settings. Values may be text, as on the command line."""
    kind = find(name)
    types, fields = get_type_hints(kind, include_extras=True), settings_of(kind)
    with located(f"agent {name}"):
        for key in settings or {}:
            if key not in fields:
                raise unknown("setting", key, fields)
        values = {key: validate(types[key], value, key) for key, value in (settings or {}).items()}
        for key, default in fields.items():
            if default is dataclasses.MISSING and key not in values:
                raise InputError(f"the setting {key} is required")
    return kind(**values)


def settings_of(agent: Agent | type[Agent]) -> dict[str, Any]:
    """An agent's settings, or a class's defaults."""
    return {
        field.name: getattr(
            agent, field.name, None if callable(field.default_factory) else dataclasses.MISSING
        )
        for field in dataclasses.fields(agent)
    }
