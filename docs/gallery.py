"""Draw each built-in environment with its own `render()`, and write gallery.md.

Run it as `python docs/gallery.py`.
"""

import json
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from PIL import Image

import wdsenv
from agents import controllers
from wdsenv.envs import env_id
from wdsenv.envs.control import ControlEnv

DOCS = Path(__file__).parent
COLOURS = 64  # in a picture's palette, which keeps the files small
COLUMNS = 2

INTRODUCTION = """\
# Gallery

Each built-in problem is a Gymnasium environment, and these are the pictures that their `render()`
draws. [Environments](environments.md) explains the actions and rewards, and
[benchmarks](benchmarks.md) gives the sources. To draw one yourself:

```python
import gymnasium as gym
import matplotlib.pyplot as plt
import wdsenv

env = gym.make("wdsenv/Hanoi-v0", render_mode="rgb_array")
env.reset(seed=0)
plt.imsave("hanoi.png", env.render())
```

`python docs/gallery.py` draws them all and writes this page.
"""
SECTIONS = {
    "Design": """\
An episode chooses the sizes of pipes, or else tanks, pumps or switching times. A map shows each
pipe's diameter and each junction's lowest pressure. Black squares are reservoirs and tanks.
The design is the [leaderboard's](leaderboard.md) record, or else the starting design.""",
    "Operation": """\
An episode runs the pumps for one day whose demand is known. A chart shows the tanks' levels, the
pumps and the price of electricity. Again it is the record, or else the starting schedule.
A chart ends early where EPANET cannot solve that schedule.""",
    "Control": """\
An episode runs the pumps for a week of generated demands and prices, which the controller learns of
as they come. Here the controller is `triggers`.
[Pump control](control.md) compares it with others.""",
}


def play_design(env: Any, name: str) -> None:
    """Step through the episode that builds a problem's record, or its starting design."""
    record, problem = DOCS / "records" / f"{name}.json", env.problem
    x = problem.encode(json.loads(record.read_text())) if record.exists() else problem.space.start
    env.reset(seed=0)
    for action in env.actions_for(x):
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:  # early, if EPANET cannot solve the schedule
            break


def play_week(env: ControlEnv) -> None:
    """Let trigger levels run one episode."""
    controller = controllers.create("triggers", env.task)
    controller.reset()
    observation, ended = env.reset(seed=0)[0], False
    while not ended:
        observation, _, _, ended, _ = env.step(controller(observation))


def draw(name: str) -> tuple[str, str]:
    """Save an environment's picture, and give its section and its caption."""
    env: Any = gym.make(env_id(name), render_mode="rgb_array").unwrapped
    if isinstance(env, ControlEnv):
        section, problem = "Control", env.task.problem
        play_week(env)
    elif isinstance(env, wdsenv.OperationEnv):
        section, problem = "Operation", env.problem
        play_design(env, name)
    else:  # in one step, since a step for each variable would take long on D-Town
        section, problem = "Design", env.problem
        env = wdsenv.make(problem, mode="one-shot", render_mode="rgb_array").unwrapped
        play_design(env, name)
    picture = Image.fromarray(np.asarray(env.render())).quantize(COLOURS, Image.Quantize.FASTOCTREE)
    picture.save(DOCS / "gallery" / f"{name}.png", optimize=True)
    return section, f"`{env_id(name)}`<br>{problem.spec.title}"


def grid(captions: dict[str, str]) -> str:
    """A Markdown table of pictures, each over its caption."""
    cells = [f"![{name}](gallery/{name}.png)<br>{caption}" for name, caption in captions.items()]
    cells += [""] * (-len(cells) % COLUMNS)
    rows = [[""] * COLUMNS, ["---"] * COLUMNS]
    rows += [cells[first : first + COLUMNS] for first in range(0, len(cells), COLUMNS)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    (DOCS / "gallery").mkdir(exist_ok=True)
    captions: dict[str, dict[str, str]] = {section: {} for section in SECTIONS}
    for name in wdsenv.problem_names():
        section, caption = draw(name)
        captions[section][name] = caption
    parts = (
        f"\n## {title}\n\n{text}\n\n{grid(captions[title])}" for title, text in SECTIONS.items()
    )
    (DOCS / "gallery.md").write_text(INTRODUCTION + "".join(parts), encoding="utf-8")
