import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from mo_gymnasium.wrappers import LinearReward
from mo_gymnasium.wrappers.vector import MOSyncVectorEnv
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from stable_baselines3.common.env_util import make_vec_env

import wdsenv
from wdsenv.envs import env_id

NAMES = wdsenv.problem_names()


def finish(env, actions):
    rewards = []
    for action in actions:
        _, reward, ended, _, info = env.step(action)
        assert env.unwrapped.reward_space.contains(reward)
        rewards.append(reward)
    assert ended
    return np.sum(rewards, axis=0), info


def test_every_problem_is_registered():
    assert {name for name in gym.registry if name.startswith("wdsenv/")} == set(map(env_id, NAMES))
    assert env_id("van-zyl") == "wdsenv/VanZyl-v0"


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("name", [name for name in NAMES if name != "richmond-full"])  # minutes
def test_checkers_wrappers_and_pickling(name, builtin):
    problem = builtin(name)
    env = wdsenv.ScalarReward(gym.make(env_id(name)))
    check_env(env, skip_render_check=True)
    check_for_sb3(env)

    weights = np.ones(env.unwrapped.reward_dim, dtype=np.float32)
    linear = LinearReward(wdsenv.make(problem), weight=weights)
    linear.reset(seed=0)
    action = linear.unwrapped.actions_for(problem.space.lower)[0]
    _, total, _, _, info = linear.step(action)
    assert total == pytest.approx(info["vector_reward"].sum())

    vector = MOSyncVectorEnv([lambda: wdsenv.make(problem)] * 2)
    vector.reset(seed=0)
    assert vector.step(np.array([action, action]))[1] == pytest.approx(
        np.tile(info["vector_reward"], (2, 1))
    )

    twin = pickle.loads(pickle.dumps(linear))
    assert twin.step(action)[0] == pytest.approx(linear.step(action)[0])


# A sequential episode is one run for each variable, which on these takes minutes.
SLOW = ("d-town", "d-town-battle", "richmond-full", "richmond-control")


@pytest.mark.parametrize("name", [name for name in NAMES if name not in SLOW])
def test_stepping_gives_the_score_of_evaluate(name, builtin):
    problem = builtin(name)
    x = problem.space.from_unit(np.random.default_rng(0).uniform(0.1, 1, len(problem.space)))
    scores, returns = problem.evaluate(x), []
    for options in ({"mode": "one-shot"}, {"mode": "sequential"}, {})[: 2 + problem.is_operation]:
        env = wdsenv.make(problem, **options)
        env.reset(seed=0)
        total, info = finish(env, env.unwrapped.actions_for(x))
        returns.append(total)
        assert list(info["objectives"].values()) == pytest.approx(scores.objectives[0], rel=1e-6)
        assert list(info["violations"].values()) == pytest.approx(scores.violations[0], rel=1e-6)
    assert returns[0] == pytest.approx(returns[1], abs=1e-4)


def test_masks_where_choices_differ(builtin):
    env = wdsenv.make(builtin("two-reservoir")).unwrapped
    env.reset()
    counts = []
    for _ in range(8):
        counts.append(env.action_masks().sum())
        env.step(9)
    assert counts == [10, 8, 8, 8, 8, 8, 10, 10]
    assert (env.x == env.problem.space.upper).all()


@pytest.mark.parametrize(
    ("name", "options", "action", "message"),
    [
        ("hanoi", {}, 6, "pipe 1 must be a whole number from 0 to 5, not 6"),
        ("hanoi", {}, 1.5, "not 1.5"),
        ("hanoi", {}, [1, 2], "one number"),
        ("hanoi", {"mode": "one-shot"}, [0] * 33 + [-1], r"action\[33\] \(pipe 34\)"),
        ("hanoi", {"mode": "one-shot"}, [0], "34 numbers"),
        ("anytown", {}, [np.nan], "from -1 to 1, not nan"),
        ("net3-age", {}, [0, 2, 0, 0, 0], "pump 335"),
    ],
)
def test_bad_actions_are_refused(name, options, action, message, builtin):
    env = wdsenv.make(builtin(name), **options)
    env.reset()
    with pytest.raises(wdsenv.InputError, match=message):
        env.step(action)


@pytest.mark.parametrize("value", [-1, 6, 0.5, np.nan, np.inf])
def test_evaluate_refuses_bad_designs(value, builtin):
    with pytest.raises(wdsenv.InputError, match=r"design 1, x\[2\]: pipe 3 must be a whole number"):
        builtin("hanoi").evaluate([[0] * 34, [0, 0, value] + [0] * 31])


def test_random_days_are_seeded_and_span_several_days(builtin):
    env = wdsenv.make(
        builtin("net3-age"), days=2, demand_noise=0.1, daily_noise=0.1, level_noise=0.1
    )
    actions = [np.array([-0.6, -0.6, 0, 0, 0])] * 48
    outcomes = []
    for seed in (1, 2, 1):
        env.reset(seed=seed)
        outcomes.append(finish(env, actions)[1]["objectives"])
    assert outcomes[0] == outcomes[2] != outcomes[1]

    inner = env.unwrapped
    trace, network = inner.trace, inner.problem.network
    hours = np.flatnonzero(trace.time_s % 3600 == 0)[:48]
    usual = network.demand_m3_s(trace.time_s[hours]).sum(axis=1)
    actual = trace.demand_m3_s[hours, : network.junction_count].sum(axis=1)
    assert actual / usual == pytest.approx(inner.day.demand_factors, rel=1e-4)
    assert trace.level_m[0] == pytest.approx(inner.day.start_levels_m)
    assert trace.level_m[0] != pytest.approx(network.start_level_m)
    batch = inner.problem.evaluator.evaluate(inner.x[None], day=inner.day)
    assert batch.objectives[0] == pytest.approx(list(outcomes[0].values()))


def test_the_observation_shows_the_state_now(builtin):
    env = wdsenv.make(builtin("net3-age"), pressure_nodes=["123"]).unwrapped
    env.reset(seed=0)
    seen = dict(zip(env.observation_names, env.step(np.zeros(5))[0], strict=True))
    env.step(np.zeros(5))
    level = env.trace.level_m[env.trace.time_s == 3600, 0].item()
    assert seen["level 1"] == pytest.approx((level / 0.3048 - 0.1) / 32)
    assert (seen["price 10 +0"], seen["price 10 +8"], seen["speed 335"]) == pytest.approx(
        (0.4, 1, 0.8)
    )
    assert "pressure 123" in seen


@pytest.mark.parametrize("name", ["hanoi", "goyang", "anytown", "net3-age"])
def test_render_follows_the_episode(name, builtin):
    env = wdsenv.make(builtin(name), render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    for action in env.unwrapped.actions_for(
        env.unwrapped.problem.space.sample(1, np.random.default_rng(0))
    )[:5]:
        env.step(action)
    assert before.shape == (600, 800, 3)
    assert (env.render() != before).any()


@pytest.mark.parametrize("scalar", [False, True])
@pytest.mark.parametrize("name", ["hanoi", "net3-age"])
def test_reset_and_step_give_the_same_keys(name, scalar, builtin):
    env = wdsenv.make(builtin(name), scalar=scalar)
    first, second = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert first.keys() == second.keys()
    assert first["objectives"].keys() == second["objectives"].keys()
    assert first["violations"].keys() == second["violations"].keys()


def test_reset_takes_levels_and_demands_for_one_episode(builtin):
    env = wdsenv.make(builtin("net3-age")).unwrapped
    actions = [np.array([-0.6, -0.6, 0, 0, 0])] * 24
    env.reset(seed=0)
    usual, usual_m3_s = finish(env, actions)[1], env.trace.demand_m3_s[0, 1]

    env.reset(options={"start_levels_m": {"2": 5}, "demand_factors": np.full(24, 0.5)})
    finish(env, actions)
    assert env.trace.level_m[0] == pytest.approx([13.1 * 0.3048, 5, 29 * 0.3048])
    assert env.trace.demand_m3_s[0, 1] == pytest.approx(usual_m3_s / 2)
    env.reset(seed=0)
    assert finish(env, actions)[1] == usual


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_level": [1, 2, 3]}, "the nearest is 'start_levels_m'"),
        ({"start_levels_m": [2, 2]}, "each of 3 tanks, not 2"),
        ({"start_levels_m": {"1": 99}}, "tank 1 holds 0.03048 to 9.78408 m, not 99"),
        ({"demand_factors": [1]}, "needs 24 values"),
    ],
)
def test_bad_reset_options_are_refused(options, message, builtin):
    with pytest.raises(wdsenv.InputError, match=message):
        wdsenv.make(builtin("net3-age")).reset(options=options)


@pytest.mark.parametrize("name", ["hanoi", "net3-age"])
def test_scalar_rewards_suit_the_usual_vector_environments(name):
    ours = gym.make_vec(env_id(name), 2, scalar=True)
    theirs = make_vec_env(env_id(name), 2, env_kwargs={"scalar": True})
    ours.reset(seed=0)
    theirs.reset()
    actions = ours.action_space.sample()
    _, rewards, _, _, info = ours.step(actions)
    assert rewards.shape == (2,)
    assert theirs.step(actions)[1] == pytest.approx(rewards, rel=1e-5)
    weighed = info["vector_reward"][:, :-1].mean(axis=1) + 2 * info["vector_reward"][:, -1]
    assert rewards == pytest.approx(weighed, abs=1e-5)
