"""Every kind of decision, simulation setting and loading, for a `Town`."""

from tests.laws.networks import LOOPED, ROUGHNESS, SIZES_MM

SIZES = {"diameter_mm": list(SIZES_MM), "cost_per_m": [1, 2, 3, 4]}
MODELS = {
    "model": ["small", "large"],
    "flow_l_s": [[0, 20, 40], [0, 40, 80]],
    "head_m": [[66, 55, 30], [70, 58, 28]],
    "power_kw": [15, 30],
    "cost": [1, 2],
}


def pipes(town):
    rough = ROUGHNESS[town.formula]
    looped = town.pick(*LOOPED)
    actions = town.pick(["omit", "size"], ["omit", "leave"], ["leave", "replace"], ["size"])
    groups = [{"ids": [looped], "actions": actions, "catalog": SIZES}]
    others = [pipe for pipe in town.pipes if pipe != looped and pipe not in town.closed]
    group = {"ids": sorted({town.pick(*others), town.pick(*others)}), "catalog": SIZES}
    group["actions"] = town.pick(["size"], ["leave", "duplicate"], ["leave", "clean", "duplicate"])
    group |= {"clean_roughness": rough[1], "clean_cost_per_m": 1, "split": town.maybe()}
    return [*groups, group | ({"roughness": rough[0]} if town.maybe() else {})]


def tanks(town):
    volumes = {"added_volumes": {"volume_m3": [500], "cost": [1]}}
    way = town.pick({"diameters_m": [16, 20, 25]}, {"diameters_m": [17, 24]}, volumes)
    return [{"ids": town.round_tanks, **way}] if town.round_tanks else None


def new_tanks(town):
    return [
        {
            "ids": ["N"],
            "sites": ["J2", "J4"],
            "costs": {"volume_m3": [600, 2000], "cost": [1, 2]},
            "lowest_level_m": [49, 51],
            "riser_length_m": 60,
            "riser_catalog": SIZES,
            "riser_roughness": ROUGHNESS[town.formula][1],
        }
    ]


def pumps(town):
    if not town.curve_pumps:
        return None
    pump = town.pick(*town.curve_pumps)
    ways = {"replace": [pump]}, {"add": {"U9": pump}}, {"replace": [pump], "add": {"U9": pump}}
    efficiency = {"efficiency_percent": 80} if town.maybe(2) else {}
    return [{"catalog": MODELS, **town.pick(*ways), **efficiency}]


def valves(town):
    if town.valve not in ("PRV", "PSV", "PBV"):
        return None
    group = {"ids": ["V1"], "setting_m": [0.2, 2] if town.valve == "PBV" else [25, 40]}
    catalog = {"catalog": {"diameter_mm": [100, 150], "cost": [1, 2]}} if town.maybe(2) else {}
    return [group | catalog | {"optional": town.maybe(2)}]


def connections(town):
    options = [{"name": "north", "pipes": ["P2"]}, {"name": "south", "pipes": ["P4"]}]
    catalog = {"diameter_mm": [175, *SIZES_MM], "cost_per_m": [1] * 5}
    return [{"id": "east", "options": options, "catalog": catalog}]


def generators(town):
    return [{"id": "G", "pumps": town.pumps, "catalog": {"power_kw": [200], "cost": [1]}}]


def triggers(town):
    link = town.pick(*town.pumps, *town.pumps, "V1", *town.switchable[:1])
    table = {"link": link, "tank": "T1", "on_below_m": [2, 3], "off_above_m": [2.5, 4.5]}
    bands = {"bands": town.pick([22, 3.5, 7], [1, 23])} if town.maybe() else {}
    return [table | bands]


def valve_schedules(town):
    table = {"ids": ["V1"], "setting_m": [25, 40]} | town.pick({}, {"from_h": [23, 2, 7.25]})
    return [table] if town.valve in ("PRV", "PSV") else None


def stations(town):
    return [{"id": "S", "pumps": town.pumps, "add": ["U8"] * town.maybe(2)}]


def schedules(town):
    speed = {"speed": [0.85, 1.1]} if town.maybe() else {}
    speed = {"resolution_min": 15} if town.maybe(4) else speed
    if "P7" in town.switchable and town.maybe(4):
        speed["bypasses"] = {"U1": "P7"}
    return [{"pumps": town.pick(town.pumps, town.pumps[:1]), **speed}]


def doses(town):
    nodes = [town.pick("R1", "J2")]
    return [{"nodes": nodes, "dose_mg_l": [0, 1]}] if town.quality in ("mg/L", "ug/L") else None


KINDS = [pipes, tanks, new_tanks, pumps, valves, connections, generators, triggers]
BY_PERIOD = [stations, valve_schedules, schedules, doses]


def objectives(town):
    quality = {None: [], "Age": ["water_age"]}.get(town.quality, ["chlorine_penalty"])
    return ["energy_cost", *quality]


def decisions(town, duration_h):
    """One to four kinds at once."""
    kinds = KINDS + BY_PERIOD * bool(duration_h and duration_h % 1 == 0)
    chosen = [town.pick(*kinds) for _ in range(town.pick(1, 2, 3, 4))]
    if stations in chosen:  # one pump cannot follow two timetables
        chosen = [kind for kind in chosen if kind is not schedules]
    tables = {kind.__name__: kind(town) for kind in chosen}
    return {name: table for name, table in tables.items() if table} or {"pipes": pipes(town)}


def simulation(town):
    offers = {
        "duration_h": town.pick(4, 5),
        "start_h": town.pick(1, 3, 2.5),
        "step_min": town.pick(15, 30),
        "clock_h": town.pick(3, 17.5),
        "tank_levels": town.pick("full", "half"),
        "closed": [town.pick(*LOOPED, "U1", "V1")],
        "controls": False,
    }
    chosen = {key: value for key, value in offers.items() if town.maybe(7)}
    town.closed += chosen.get("closed", [])
    return chosen


def energy(town):
    prices = town.pick([0.05] * 7 + [0.3] * 16 + [-0.02], [0.1, 0.2, 0.4] * 16, -0.1)
    half_hourly = isinstance(prices, list) and len(prices) == 48
    table = {"price_per_kwh": prices, "price_step_min": 30 if half_hourly else 60}
    return town.pick(table, {"pumps": {"U1": table}}) if town.maybe(5) else {}


def loading(town, name):
    if town.maybe(4):
        return {"name": name, "outage_h": town.pick(1, 2, 1.5)} | (
            {"closed": [town.pick(*LOOPED, "U1")]} if town.maybe(4) else {}
        )
    offers = {
        "duration_h": town.pick(0, 2, 1.5),
        "start_h": town.pick(1, 2, 3),
        "tank_levels": town.pick("full", "half", "lowest", "file"),
        "closed": [town.pick(*LOOPED, *town.pumps, "V1")],
        "demand_factor": 1.3,
        "demand_factor_by_tag": {"east": 1.6},
        "flat_demand": True,
        "demands_l_s": {"J4": 20},
        "all_pumps": True,
        "final": True,
    }
    return {"name": name} | {key: value for key, value in offers.items() if town.maybe(4)}
