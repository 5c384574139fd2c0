"""How long a step may take, before it has begun."""

import numpy as np

from batchpace.estimation.estimator import Estimator
from batchpace.model.arrays import Floats
from batchpace.model.operations import duration_s, model_of, step_of
from batchpace.model.orders import Order, recipe_of
from batchpace.model.plant import Plant


def stretches(plant: Plant, order: Order, name: str, units: tuple[str, ...], levels: Floats) -> Floats:
    """The quantiles of an operation's real over its nominal duration, by its model or else its `spread`."""
    step, model = step_of(plant, order, name), model_of(plant, order, name, units)
    if model is None and not step.spread:
        return np.ones(len(levels))
    nominal_s, memo = duration_s(plant, order, name, units) or 1.0, recipe_of(plant, order).memo
    # A model has no hash. It is kept beside the answer, so that no other can get its id.
    if (found := memo.get(question := (id(model), nominal_s, step.spread, step.request_finish))) is None:
        prior = Estimator()
        prior.begin(name, model, nominal_s, 0.0, step.spread)
        if step.request_finish:
            prior.end_on_finish(name)
        found = memo[question] = model, prior.predict(0.0)[name]
    return np.asarray(found[1].quantiles(levels) / nominal_s)
