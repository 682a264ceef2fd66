"""Small random scenarios that sit on edges, and ways to respell one without changing its meaning.

Each respelling takes a scenario as plain data and a source of randomness, and changes it in place.
"""

import ast

CLOCKS = ("time", "time_in_state", "entry_time")
DRAWS = ("bernoulli", "uniform", "poisson")
_MIRROR = {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
_OPPOSITE = {ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.Eq: ast.NotEq}
_OPPOSITE |= {b: a for a, b in _OPPOSITE.items()}


def random_scenario(rng, cycles):
    """Two processes that read each other, with thresholds that clocks and trackers meet exactly."""
    step = rng.choice([1, 0.1, 0.25])

    def edge(most=4):
        return round(step * rng.randint(0, most), 10)

    def condition():
        test = rng.choice(["<", "<=", ">", ">=", "==", "!="])
        return rng.choice(
            [
                f'disease == "ill" and time_in_state(disease) {test} {edge(1)}',
                f"time_in_state(disease) {test} {edge(2)}",
                f"level {test} {round(0.1 * rng.randint(3, 9), 1)}",
                f"stock {test} 0",
                f"time {test} {edge(8)}",
                f"current_age {test} {60 + edge(8)}",
                f"count {test} 2",
                "marked == 1",
                'disease != "well"',
            ]
        )

    def amount(size):
        return rng.choice([f"{size}", f"{size} * (1 + ({condition()}))", f"{size} * (1 + level)"])

    def drawn():
        return rng.choice(["bernoulli(0.5) == 1", "uniform(0, 1) < 0.4", "poisson(1) == 1"])

    def transition(to):
        switched = f"{rng.choice([0.3, 0.45])} if {condition()} else 0.05"
        if to == "dead":  # The later process always reads the earlier one's clock.
            test = rng.choice(["==", "<=", ">", "!="])
            switched = f"({switched}) * (0.2 + (time_in_state(disease) {test} {edge(1)})) / 2"
        if cycles and rng.random() < 0.7:
            return {"to": to, "probability": switched}
        hazard = {"family": "weibull", "shape": rng.choice([1, 1.5]), "scale": 1.2 * step}
        return {"to": to, "hazard": hazard, "hazard_ratio": switched}

    def state(*transitions):
        events = {
            "tick": {"every": f"{step}", "set": {"level": "level + 0.1", "stock": "stock - 0.1"}},
            "test": {"first": f"{step / 2}", "every": f"{step * 1.5}", "set": {"marked": drawn()}},
            "flare": {"hazard": {"median": 2 * step}, "set": {"count": "count + 1"}},
        }
        return {
            "utility": amount(0.4),
            "costs": {"care": amount(100), "drug": amount(7)},
            "on_entry": {"costs": {"entry": f"50 * ({drawn()}) + {amount(10)}"}},
            "events": {name: event for name, event in events.items() if rng.random() < 0.7},
            "transitions": list(transitions),
        }

    stopping = {"to": "stopped", "when": rng.choice(["level >= 0.8", "stock <= 0", condition()])}
    disease = {"well": state(transition("ill")), "ill": state(transition("well"))}
    life = {
        "treated": {
            "costs": {"treatment": amount(1000)},
            "transitions": [transition("dead"), stopping],
        },
        "stopped": {"transitions": [transition("dead")]},
        "dead": {"death": True},
    }
    return {
        "horizon": round(12 * step, 10),
        **({"cycle": {"length": step}} if cycles else {}),
        "parameters": {},
        "tables": {},
        "population": {"age": 60, "male": {"distribution": "bernoulli", "p": 0.5}},
        "trackers": {"level": 0, "stock": 0.3, "count": 0, "marked": drawn()},
        "processes": {
            "disease": {"start": "well", "states": disease},
            "life": {"start": "treated", "states": life},
        },
    }


def name_parts(scenario, rng):
    """Give some parts of expressions, and some whole ones, a parameter's name."""

    def named(node):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        if is_text or isinstance(node, ast.Name) or _calls(node, DRAWS) or rng.random() < 0.4:
            return node
        return _as_parameter(scenario, ast.unparse(node))

    _respell(scenario, named)


def mirror_comparisons(scenario, rng):
    _comparisons(
        scenario, lambda a, op, b: ast.Compare(b, [_MIRROR.get(type(op), type(op))()], [a])
    )


def negate_comparisons(scenario, rng):
    def negated(a, op, b):
        return ast.UnaryOp(ast.Not(), ast.Compare(a, [_OPPOSITE[type(op)]()], [b]))

    _comparisons(scenario, negated)


def shift_comparisons(scenario, rng):
    """Write a < b as a - b < 0, as a + 1 < b + 1, or as the chain -99 < a < b."""

    def shifted(a, op, b):
        if isinstance(getattr(b, "value", None), str):
            return ast.Compare(a, [op], [b])
        one = ast.Constant(1)
        return rng.choice(
            [
                ast.Compare(ast.BinOp(a, ast.Sub(), b), [op], [ast.Constant(0)]),
                ast.Compare(ast.BinOp(a, ast.Add(), one), [op], [ast.BinOp(b, ast.Add(), one)]),
                ast.Compare(ast.Constant(-99), [ast.Lt(), op], [a, b]),
            ]
        )

    _comparisons(scenario, shifted)


def use_in(scenario, rng):
    """Write == and != as `in` and `not in`, beside a value that never occurs."""

    def listed(a, op, b):
        if not isinstance(op, ast.Eq | ast.NotEq):
            return ast.Compare(a, [op], [b])
        other = b if isinstance(b.value, str) else ast.Constant(-7)
        word = ast.In() if isinstance(op, ast.Eq) else ast.NotIn()
        return ast.Compare(a, [word], [ast.Tuple([other, b])])

    _comparisons(scenario, listed)


def write_out_clocks(scenario, rng):
    spellings = ["time - entry_time(disease)", "current_age - entry_age(disease)"]
    _respell(scenario, lambda x: _parse(rng.choice(spellings)) if _calls(x, CLOCKS, False) else x)


def move_numbers_to_parameters(scenario, rng):
    _respell(scenario, lambda x: _as_parameter(scenario, x.value) if _is_number(x) else x)


def move_numbers_to_tables(scenario, rng):
    """Look each number up, in its own row or by an attribute whose rows all hold it."""

    def looked_up(node):
        if not _is_number(node):
            return node
        name, key = f"table{len(scenario['tables'])}", rng.choice(["1", "male"])
        scenario["tables"][name] = {"rows": {0: node.value if key == "male" else 99, 1: node.value}}
        return _parse(f"{name}({key})")

    _respell(scenario, looked_up)


def move_values_to_schedules(scenario, rng):
    """Repeat each rate, ratio and probability in both steps of a schedule."""
    for holder, key in _values(scenario):
        if key in ("utility", "care", "drug", "treatment", "hazard_ratio", "probability"):
            steps = dict.fromkeys([0, scenario["horizon"] / 3], holder[key])
            holder[key] = {"clock": rng.choice(["state", "model"]), "steps": steps}


def change_the_time_unit(scenario, rng):
    unit, factor = rng.choice([("months", 12), ("days", 365.25)])

    def in_years(node):
        is_clock = getattr(node, "id", None) in CLOCKS or _calls(node, CLOCKS, False)
        return ast.BinOp(node, ast.Div(), ast.Constant(factor)) if is_clock else node

    _respell(scenario, in_years)
    scenario |= {"time_unit": unit, "horizon": scenario["horizon"] * factor}
    if "cycle" in scenario:
        scenario["cycle"]["length"] *= factor
    for holder in _mappings(scenario):
        holder |= {key: f"{holder[key]} * {factor}" for key in ("every", "first") if key in holder}
        if "hazard" in holder:
            holder["hazard"]["time_unit"] = "years"


def reorder(scenario, rng):
    """Shuffle all but the processes and a state's events, whose order settles ties."""
    kept = [scenario["processes"], *(m["events"] for m in _mappings(scenario) if "events" in m)]
    for mapping in list(_mappings(scenario)):
        if not any(mapping is each for each in kept):
            for key in rng.sample(list(mapping), len(mapping)):
                mapping[key] = mapping.pop(key)
        rng.shuffle(mapping.get("transitions", []))


def split_off(scenario, rng):
    """Take some of a scenario out, put wrong values in its place, and give what extends it."""
    change = {"trackers": {}, "processes": {}}
    for name in rng.sample(list(scenario["trackers"]), 2):
        change["trackers"][name], scenario["trackers"][name] = scenario["trackers"][name], 5
    for name, process in scenario["processes"].items():
        change["processes"][name] = {"states": (states := {})}
        for label, state in process["states"].items():
            states[label] = {key: state.pop(key) for key in list(state) if rng.random() < 0.5}
            if state.get("transitions"):
                states[label]["add_transitions"] = [state["transitions"].pop()]
    return change


RESPELLINGS = [
    *(name_parts, mirror_comparisons, negate_comparisons, shift_comparisons, use_in),
    *(write_out_clocks, move_numbers_to_parameters, move_numbers_to_tables),
    *(move_values_to_schedules, change_the_time_unit, reorder),
]


def _mappings(part):
    if isinstance(part, dict | list):
        yield from [part] if isinstance(part, dict) else []
        for inner in list(part.values() if isinstance(part, dict) else part):
            yield from _mappings(inner)


def _values(scenario):
    """The mapping and the key of each expression in the trackers and processes."""
    holders = _mappings([scenario["trackers"], scenario["processes"]])
    names = ("to", "start", "family")
    return [(h, k) for h in holders for k, v in h.items() if isinstance(v, str) and k not in names]


def _respell(scenario, rule):
    """Put `rule(node)` in place of each node of each expression, from the inside out."""

    class Rewriter(ast.NodeTransformer):
        def visit(self, node):
            if not isinstance(node, ast.expr):
                return node
            if isinstance(node, ast.Call):
                node.args = (
                    node.args if node.func.id in CLOCKS else list(map(self.visit, node.args))
                )
                return rule(node)
            return rule(self.generic_visit(node))

    for holder, key in _values(scenario):
        holder[key] = ast.unparse(Rewriter().visit(_parse(holder[key])))


def _comparisons(scenario, rule):
    def each(node):
        is_one = isinstance(node, ast.Compare)
        return rule(node.left, node.ops[0], node.comparators[0]) if is_one else node

    _respell(scenario, each)


def _parse(text):
    return ast.parse(text, mode="eval").body


def _as_parameter(scenario, value):
    scenario["parameters"][name := f"p{len(scenario['parameters'])}"] = value
    return ast.Name(name)


def _is_number(node):
    return isinstance(node, ast.Constant) and not isinstance(node.value, str)


def _calls(node, names, within=True):
    nodes = ast.walk(node) if within else [node]
    return any(isinstance(each, ast.Call) and each.func.id in names for each in nodes)
