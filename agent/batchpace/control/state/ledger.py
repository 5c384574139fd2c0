"""Keeps the facts, by order, and each order's recipe as it was when the order began."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import replace

from pydantic import ValidationError

from batchpace.control.facts import F, Fact, Observation
from batchpace.control.state.memory import Memory
from batchpace.model.errors import InputError
from batchpace.model.fields import IN_SECONDS
from batchpace.model.recipes import Recipe
from batchpace.ports import OLD_FACTS


class Ledger:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._facts: dict[str, dict[int, Fact]] = {}
        self._latest: dict[str, Observation] = {}
        self._recipes: dict[str, Recipe] = {}
        for fact in sorted(memory.facts.values(), key=lambda fact: fact.number):
            self._index(fact)

    @property
    def batches(self) -> Collection[str]:
        return self._facts.keys()

    def of(self, order: str) -> Collection[Fact]:
        return self._facts.get(order, {}).values()

    def latest(self, unit: str) -> Observation | None:
        """What the unit itself has shown last."""
        return self._latest.get(unit)

    @property
    def next_number(self) -> int:
        return self._memory.counters.get("fact", 0) + 1

    def put(self, fact: F) -> F:
        """One with no number is new. Any other takes the place of the order's fact with that number."""
        fact = fact if fact.number else replace(fact, number=self.next_number)
        if fact.number >= self.next_number:
            self._memory.counters.put("fact", fact.number)
        if (old := self._facts.get(fact.order, {}).get(fact.number)) and old.who and old != fact:
            self._keep(old)
        self._memory.facts.put((fact.order, fact.number), fact)
        self._index(fact)
        return fact

    def remove(self, fact: Fact, keep: bool = True) -> None:
        del self._facts[fact.order][fact.number]
        if not self._facts[fact.order]:
            del self._facts[fact.order]
        self._memory.facts.drop((fact.order, fact.number))
        if keep:
            self._keep(fact)

    def store_recipe(self, recipe: Recipe) -> str:
        """Gives its key."""
        if (key := recipe.memo.get("key")) is None or key not in self._memory.recipes:
            text = json.dumps(recipe.model_dump(by_alias=True, exclude_unset=True))
            key = recipe.memo["key"] = hashlib.sha256(text.encode()).hexdigest()[:16]
            self._memory.recipes.put(key, text)
        self._recipes.setdefault(key, recipe)
        return str(key)

    def recipe(self, key: str) -> Recipe:
        if key not in self._recipes:
            try:
                self._recipes[key] = Recipe.model_validate(json.loads(self._memory.recipes[key]), context=IN_SECONDS)
            except ValidationError as error:
                raise InputError(f"a recipe in the journal cannot be used: {error.errors()[0]['msg']}") from None
        return self._recipes[key]

    def _keep(self, fact: Fact) -> None:
        """What has been corrected or withdrawn stays in the journal."""
        self._memory.counters.put("corrections", count := self._memory.counters.get("corrections", 0) + 1)
        self._memory.put_away(OLD_FACTS, count, fact)

    def _index(self, fact: Fact) -> None:
        self._facts.setdefault(fact.order, {})[fact.number] = fact
        is_shown = isinstance(fact, Observation) and (fact.source == "tags" or fact.beat)
        if isinstance(fact, Observation) and is_shown and fact.number >= self._latest.get(fact.unit, fact).number:
            self._latest[fact.unit] = fact
