"""Writes out the recipes that are `like` another. Each key keeps the line on which it was typed."""

from dataclasses import replace

from batchpace.files.yaml.shaping import Shaper
from batchpace.files.yaml.yaml_tree import Node, Place
from batchpace.model.wording import listing, unknown

MAX_STEPS = 5_000


def expand_inherited_recipes(root: Node, shaper: Shaper) -> Node:
    """The plant with `steps` in every recipe, and no `change`."""
    recipes = root.entries.get("recipes")
    if recipes is None or not any({"like", "change"} & recipe.entries.keys() for recipe in recipes.entries.values()):
        return root
    written: dict[str, Node] = {}
    count = 0
    for name in recipes.entries:
        for each in reversed(_ancestry(name, recipes.entries, written)):
            written[each] = _written(each, recipes.entries, written, shaper)
            count += len(_steps(written[each]))
        if count > MAX_STEPS:
            shaper.refuse(("recipes",), f"the recipes have more than the limit of {MAX_STEPS:,} steps in all")
            return replace(root, value={key: node for key, node in root.entries.items() if key != "recipes"})
    in_order = {name: written[name] for name in recipes.entries}
    return replace(root, value=root.entries | {"recipes": replace(recipes, value=in_order)})


def _like(recipe: Node) -> str | None:
    node = recipe.entries.get("like")
    return node.value if node and isinstance(node.value, str) else None


def _steps(recipe: Node) -> list[Node]:
    node = recipe.entries.get("steps")
    return node.value if node and isinstance(node.value, list) else []


def _ancestry(name: str | None, recipes: dict[str, Node], written: dict[str, Node]) -> list[str]:
    """The recipe, the one that it is like, and so on, as far as they are still to be written out."""
    line: dict[str, None] = {}
    while name is not None and name in recipes and name not in written and name not in line:
        line[name] = None
        name = _like(recipes[name])
    return list(line)


def _written(name: str, recipes: dict[str, Node], written: dict[str, Node], shaper: Shaper) -> Node:
    recipe, like = recipes[name], _like(recipes[name])
    entries, place = dict(recipe.entries), ("recipes", name)
    change = entries.pop("change", None)
    if like is None:
        if change and "like" not in entries:
            shaper.refuse((*place, "change"), "`change` goes with `like`, which names the recipe to start from")
        return replace(recipe, value=entries) if change else recipe
    if "steps" in entries:
        shaper.refuse((*place, "like"), "a recipe has its own `steps` or is `like` another, and not both")
    elif like in written and _steps(written[like]):
        entries = written[like].entries | entries
        entries["steps"] = Node(recipe.line, _changed(_steps(written[like]), change, (*place, "change"), shaper))
    else:
        shaper.left_out.add((*place, "steps"))
        if like not in recipes:
            shaper.refuse((*place, "like"), unknown("recipe", like, recipes))
        elif like not in written:
            circle = listing(_ancestry(name, recipes, written))
            shaper.refuse((*place, "like"), f"these recipes are each like the next, in a circle: {circle}")
    return replace(recipe, value=entries)


def _changed(steps: list[Node], change: Node | None, place: Place, shaper: Shaper) -> list[Node]:
    names = [str(step.entries["name"].value) if "name" in step.entries else "" for step in steps]
    changes = change.entries if change else {}
    if change and not change.is_null and not isinstance(change.value, dict):
        shaper.refuse(place, "needs steps and their keys, like {ferment: {max_wait: 2h}}")
    for name, keys in changes.items():
        if name not in names:
            shaper.refuse((*place, name), unknown("step", name, names))
        elif not keys.is_null and not isinstance(keys.value, dict):
            shaper.refuse((*place, name), "needs keys and values, like {key: value}, with a space after each colon")
    return [
        replace(step, value=step.entries | changes[name].entries) if name in changes else step
        for name, step in zip(names, steps, strict=True)
    ]
