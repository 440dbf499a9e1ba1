"""Solvers behind one protocol, and their registry."""

import dataclasses
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any, get_type_hints

from agents.base import Agent
from agents.controllers.base import Controller
from wdsenv.errors import InputError, keyword, located
from wdsenv.plugins import load
from wdsenv.schema import validate

__all__ = ["Agent", "Controller", "create", "find", "registry", "settings_of"]

# Agents that can size any network's pipes until the budget is spent. Most serve any problem.
AGENTS = {
    "memetic": "agents.memetic.agent:Memetic",
    "hybrid-lp": "agents.hybrid_lp.agent:HybridLP",
    "ga": "agents.ga:GA",
    "steady-ga": "agents.steady_ga:SteadyGA",
    "nsga2": "agents.evolutionary:NSGA2",
    "spea2": "agents.evolutionary:SPEA2",
    "pymoo": "agents.pymoo_adapter:AnyPymoo",
    "ppo": "agents.rl.agent:PPO",
    "dqn": "agents.rl.agent:DQN",
    "sac": "agents.rl.agent:SAC",
    "sb3": "agents.rl.agent:AnySB3",
    "graph-policy": "agents.graph_policy.agent:GraphPolicy",
    "velocity-rule": "agents.graph_policy.velocity:VelocityRule",
    "random": "agents.random_search:RandomSearch",
}
# Agents for one kind of decision, which stop when they have their answer.
SPECIALISTS: dict[str, str] = {
    "programme": "agents.scheduling.agent:Programme",
    "trigger-search": "agents.scheduling.triggers:TriggerSearch",
    "head-loss": "agents.sizing.agent:HeadLossSizing",
}
BUILT_IN = AGENTS | SPECIALISTS


def registry() -> dict[str, str]:
    """List the agents that have a name.

    Returns:
        Each one's class as `module:Class`: the built-in agents, then those that installed packages
        offer in the entry-point group `wdsenv.agents`.
    """
    offered = {point.name: point.value for point in entry_points(group="wdsenv.agents")}
    return BUILT_IN | {name: value for name, value in offered.items() if name not in BUILT_IN}


def find(name: str) -> type[Agent]:
    """Import an agent's class.

    Args:
        name: A name of the registry, or `module:Class`.

    Returns:
        The class.

    Raises:
        InputError: If the name is unknown, or does not lead to a subclass of `Agent`.
    """
    known = BUILT_IN if name in BUILT_IN else registry()
    reference = name if ":" in name else known[keyword("agent", name, known)]
    return load(
        reference,
        "a subclass of Agent",
        lambda found: isinstance(found, type) and issubclass(found, Agent),
    )


def is_built_in(kind: type[Agent]) -> bool:
    """Say whether a class is one of this project's named agents.

    Args:
        kind: An agent's class.

    Returns:
        False for a user's class, even if it derives from a built-in one.
    """
    return f"{kind.__module__}:{kind.__name__}" in BUILT_IN.values()


def create(name: str, settings: Mapping[str, Any] | None = None) -> Agent:
    """Make an agent with checked settings.

    Args:
        name: A name of the registry, or `module:Class`.
        settings: Those that differ from the defaults. Values may be text, as on the command line.

    Returns:
        The agent, not yet started.

    Raises:
        InputError: If the agent or a setting is unknown, or a value is missing or not valid.
    """
    kind = find(name)
    types, defaults = get_type_hints(kind, include_extras=True), settings_of(kind)
    with located(f"agent {name}"):
        given = {keyword("setting", key, defaults): v for key, v in (settings or {}).items()}
        values = {key: validate(types[key], value, key) for key, value in given.items()}
        for key, default in defaults.items():
            if default is dataclasses.MISSING and key not in values:
                raise InputError(f"the setting {key} is required")
    return kind(**values)


def settings_of(agent: Agent | type[Agent]) -> dict[str, Any]:
    """Read an agent's settings, or a class's defaults.

    Args:
        agent: An agent or its class.

    Returns:
        The values by name. For a class, a required setting has `dataclasses.MISSING`, and one
        whose default is a list or a dict has None.
    """
    return {
        field.name: getattr(
            agent, field.name, None if callable(field.default_factory) else dataclasses.MISSING
        )
        for field in dataclasses.fields(agent)
    }
